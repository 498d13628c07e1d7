# ShallowFBCSPNet (Schirrmeister et al., 2017), with braindecode's arguments and weights.
_target_: bcidl.models.ShallowFBCSPNet
features: raw
n_filters_time: 40
n_filters_spat: 40
filter_time_length: 25
pool_time_length: 75
pool_time_stride: 15
drop_prob: 0.5

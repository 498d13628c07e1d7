# Channel-wise CNN (Qin et al., 2021): window-long filters that all channels share.
_target_: bcidl.models.ChannelWiseCNN
filters: 6

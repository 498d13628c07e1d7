# Any of braindecode's networks, by model.name. Other keys are its own arguments.
_target_: bcidl.models.braindecode
features: raw
name: EEGConformer

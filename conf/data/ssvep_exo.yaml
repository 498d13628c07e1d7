# SSVEP for an exoskeleton (Kalunga, Chevallier et al., 2016): 8 occipital EEG channels, three flickers and rest.
name: ssvep_exo
files: "{subject}/record-[{session}]_raw.fif"
target: {events: {1: rest, 2: 13Hz, 3: 21Hz, 4: 17Hz}}

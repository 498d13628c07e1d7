# DEAP's five emotions, in the 23 subjects who have all of them (Fang et al., 2021).
name: deap
files: "**/s{subject}.*at"
default_select: {subject: [1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 15, 16, 17, 18, 19, 20, 21, 22, 24, 25, 28, 29, 32]}
streams: {eeg: [eeg]}
derive: {ratings: {scheme: five}}
target: {events: ["*"]}

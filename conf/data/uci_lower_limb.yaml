# UCI lower limb: 4 thigh EMG channels and the knee's angle, walking; 11 healthy people (N) and 11 patients (A).
name: uci_lower_limb
files: "{group}_TXT/{subject}mar.txt"  # the subject keeps its letter: 1N and 1A are two people
rate: 1000
read: {names: [RF, BF, VM, ST, knee]}  # the files name these in English or Spanish, always in this order
streams: {emg: [RF, BF, VM, ST]}
target: {values: [knee]}

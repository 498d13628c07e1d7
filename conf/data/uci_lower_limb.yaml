# UCI lower limb: 4 thigh EMG channels and the knee's angle, walking; 11 healthy people (N) and 11 patients (A).
name: uci_lower_limb
files: "{group}_TXT/{subject}mar.txt"
rate: 1000

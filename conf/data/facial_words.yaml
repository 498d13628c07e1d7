# Facial EMG (MateusAquino/subvocalization-emg): three words and silence.
name: facial_words
files: "{subject}/{mode}/{word}.csv"
rate: 250
streams: {emg: [Channel_1, Channel_2, Channel_3, Channel_4]}  # 5 to 8 are railed
target: {column: WORD}

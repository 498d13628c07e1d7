# Tang et al. 2016: an elbow exoskeleton with two actions, from the left hand against both feet.
# The paper's text doesn't say which class flexes: swap them as you like. It decides once for each cue; with no
# cue, these parts wait for a sure and lasting class, and each action ends by itself. Their figures are our own.
safe: hold
parts:
  - confidence: {threshold: 0.6}
  - consecutive: {votes: 3, otherwise: rest}
  - machine:
      states:
        ready: {when: {left_hand: flexing, feet: extending}}
        flexing: {command: flex, say: flexion, timeout: {after: 2, to: flexed}}
        flexed: {when: {feet: extending}}
        extending: {command: extend, say: extension, timeout: {after: 2, to: extended}}
        extended: {when: {left_hand: flexing}}

# Zhu et al. 2021 (10.3389/fnbot.2021.692562): a robot arm from six facial movements, in two stages.
# REBO, LEBO, TMR or TML chooses an axis or the gripper. Within 5 s, LEb or Bk chooses the direction, and the arm
# moves while it is held. The same direction may be taken up again at any later time.
# The gripper follows the paper's Table 2; its text has open and close the other way round.
# Positions are in cm, reckoned at 3 cm/s from `start`: set that to where your arm begins.
safe: stop
parts:
  - consecutive: {votes: 3, otherwise: rest}  # not in the paper: one stray window would choose another axis
  - machine:
      variables:
        x: {start: 70, range: [20, 120]}
        y: {start: -45, range: [-70, 100]}
        z: {start: 60, range: [5, 120]}
        clock: {rate: 1}
      when: {REBO: x, LEBO: y, TMR: z, TML: gripper}
      states:
        idle:
        x: {say: left or right, set: {clock: 0}, timeout: {after: 5}, when: {LEb: left, Bk: right}}
        y: {say: forward or back, set: {clock: 0}, timeout: {after: 5}, when: {LEb: back, Bk: forward}}
        z: {say: up or down, set: {clock: 0}, timeout: {after: 5}, when: {LEb: up, Bk: down}}
        left: {say: left, command: +x, while: LEb, move: {x: 3}, when: {Bk: {to: right, if: {clock: [0, 5]}}}}
        right: {say: right, command: -x, while: Bk, move: {x: -3}, when: {LEb: {to: left, if: {clock: [0, 5]}}}}
        back: {say: back, command: +y, while: LEb, move: {y: 3}, when: {Bk: {to: forward, if: {clock: [0, 5]}}}}
        forward: {say: forward, command: -y, while: Bk, move: {y: -3}, when: {LEb: {to: back, if: {clock: [0, 5]}}}}
        up: {say: up, command: +z, while: LEb, move: {z: 3}, when: {Bk: {to: down, if: {clock: [0, 5]}}}}
        down: {say: down, command: -z, while: Bk, move: {z: -3}, when: {LEb: {to: up, if: {clock: [0, 5]}}}}
        # Only just above the table, so that a cup is never dropped. `stop` leaves the gripper as it is.
        gripper:
          say: gripper
          timeout: {after: 5}
          when:
            LEb: {to: close, if: {z: [0, 10], y: [-70, 70]}}
            Bk: {to: open, if: {z: [0, 10], y: [-70, 70]}}
        close: {say: close, command: close, while: LEb, when: {rest: idle}}
        open: {say: open, command: open, while: Bk, when: {rest: idle}}

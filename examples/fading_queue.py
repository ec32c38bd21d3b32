"""A queue served over a fading channel: which states deserve the transmitter?"""

import whittle_rs as wr

BUFFER, ARRIVAL, SUCCESS = 8, 0.3, {"bad": 0.3, "good": 0.9}


def moves(state, send):
    packets, channel = state
    if send and packets == 0:
        return None  # there is nothing to send
    served = SUCCESS[channel] * send
    return [
        ((min(packets - left + came, BUFFER), fade), p * q * (0.8 if fade == channel else 0.2))
        for left, p in [(0, 1 - served), (1, served)][: 1 + send]
        for came, q in [(0, 1 - ARRIVAL), (1, ARRIVAL)]
        for fade in SUCCESS
    ]


states = [(packets, channel) for packets in range(BUFFER + 1) for channel in SUCCESS]
solution = wr.solve(wr.Arm.from_function(states, moves, cost=lambda s, a: s[0], discount=0.9))
print(solution.to_frame())
wr.plot.index(solution).figure.savefig("fading_queue.png")

"""Repair rates with a cost for switching modes.

repair-rate takes a change of mode to be free. With a fee, the state must remember the mode in use, and the
best policy has hysteresis: speed up at one backlog, and slow down only at a lower one.
Run: python switching_modes.py
"""

from fleetmend.modeling import MarkovDecisionProcess

UNITS = 8
FAILURE_RATE = 0.1
DOWNTIME_COST = 10
MODES = {"normal": (0.6, 5), "overtime": (1.5, 45)}
"""Each mode's repairs a day, and its cost a day while it is manned."""
SWITCHING_FEE = 20


def shop(fee: float) -> MarkovDecisionProcess:
    """A state is the number down and the mode so far. The action is the mode until the next event."""
    costs = {}
    rates = {}
    for down in range(UNITS + 1):
        for mode, (repair_rate, wage) in MODES.items():
            failures = (UNITS - down) * FAILURE_RATE
            repairs = repair_rate if down else 0
            for before in MODES:
                pair = (down, before), mode
                rates[pair] = {(down + 1, mode): failures, (down - 1, mode): repairs}
                # A fee for each visit is a cost rate: the fee times the rate at which visits end.
                switching = fee * (failures + repairs) if mode != before else 0
                costs[pair] = DOWNTIME_COST * down + wage + switching
    return MarkovDecisionProcess(costs, rates=rates)


if __name__ == "__main__":
    process = shop(SWITCHING_FEE)
    best = process.solve()
    blind = process.evaluate(shop(fee=0).solve().policy)
    speed_up = min(down for down in range(UNITS + 1) if best.policy[down, "normal"] == "overtime")
    slow_down = max(down for down in range(UNITS + 1) if best.policy[down, "overtime"] == "normal")
    print(f"Start overtime with {speed_up} down, and end it with {slow_down} down.")
    print(f"That costs {best.cost:.3f} a day ({best.status}). Ignoring the fee would cost {blind.cost:.3f}.")

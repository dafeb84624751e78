"""A simulated week of nine stations with the default settings: nothing may drift."""

from tests.support.long_run import Day, days
from tests.support.runs import STATIONS


def main():
    print(f"| day | {' | '.join(Day._fields)} |\n|{'---|' * (len(Day._fields) + 1)}")
    for number, day in enumerate(days(7, STATIONS), 1):
        print(f"| {number} | {' | '.join(f'{figure:.3g}' for figure in day)} |", flush=True)


if __name__ == "__main__":
    main()

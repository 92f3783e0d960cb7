"""Time and memory against trades, paths, dates, netting sets and threads, on the realistic book."""

from concurrent.futures import ThreadPoolExecutor

import books
import measure

BASE = {"trades": 500, "paths": 4096, "dates": 55, "sets": 1, "threads": 2}


def run(size):
    book = books.RealisticBook()
    book.case.engine(32).calculate(book.netting_set(200))
    sets = [book.netting_set(size["trades"]) for _ in range(size["sets"])]
    grid = [book.today + round(7400 * (n + 1) / size["dates"]) for n in range(size["dates"])]
    with ThreadPoolExecutor(size["threads"]) as pool:
        return measure.timed(book.case.engine(size["paths"], grid=grid, executor=pool).calculate, sets)[1:]


def main():
    sizes = {"base": BASE} | {
        f"10 x {name}": BASE | {name: 10 * BASE[name]} for name in ("trades", "paths", "dates", "sets")
    }
    sizes["10 x paths, one thread"] = sizes["10 x paths"] | {"threads": 1}
    rows = {}
    for name, size in sizes.items():
        (cpu, wall), memory = measure.in_new_process(run, size)
        rows[name] = {"cpu": cpu, "wall": wall, "MB": memory}
        rows[name] |= {"cpu / base": cpu / rows["base"]["cpu"], "wall / base": wall / rows["base"]["wall"]}
    measure.show(f"Scaling from {BASE} (seconds)", rows)
    one, two = (rows[name]["wall"] for name in ("10 x paths, one thread", "10 x paths"))
    print(f"Two threads are {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main()

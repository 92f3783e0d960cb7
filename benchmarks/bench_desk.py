"""Incremental CVA, sensitivities and CVA by trade against the full run, on 1,000 realistic trades."""

import books
import measure

import qlext


def main():
    book = books.RealisticBook()
    small, netting_set, new = book.netting_set(200), book.netting_set(1000), book.swap(book.today + 2, 10, "6M")
    qlext.cva_sensitivities(book.case.engine(32), small)
    engines = {
        "55 dates, 5,000 paths": book.case.engine(5000),
        "default grid and paths": qlext.CvaEngine(book.case.process),
    }
    for title, engine in engines.items():
        timings = {
            "full run": measure.timed(engine.calculate, netting_set, repeats=2),
            "one more 10-year swap": measure.timed(qlext.IncrementalCva(engine, netting_set).calculate, new, repeats=2),
            "sensitivities": measure.timed(qlext.cva_sensitivities, engine, netting_set),
            "CVA by trade": measure.timed(qlext.cva_by_trade, engine, netting_set),
        }
        full = timings["full run"]
        rows = {
            name: {"cpu": t.cpu, "wall": t.wall, "cpu / full": t.cpu / full.cpu, "wall / full": t.wall / full.wall}
            for name, t in timings.items()
        }
        measure.show(f"1,000 trades, {title}, {len(timings['sensitivities'].result)} sensitivities (seconds)", rows)


if __name__ == "__main__":
    main()

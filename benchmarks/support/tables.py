"""The Markdown tables and verdicts that the benchmarks print."""


def table(title, header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return f"### {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def print_table(title, header, rows):
    print(f"\n{table(title, header, rows)}\n", flush=True)


def verdict(met, claim):
    print(f"{'pass' if met else 'MISS'}: {claim}", flush=True)
    return met

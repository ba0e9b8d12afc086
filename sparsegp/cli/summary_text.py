"""The report of `fit` or `loglik` as text. It shows nothing that --json would not."""

import math
import re
import shlex

import numpy as np

from sparsegp.io.about import AMOUNTS

from . import console
from .stated import STRING
from .summary import Report

_OUTLIERS_SHOWN, _PREDICTIONS_SHOWN = 5, 10
_LINKS = dict.fromkeys(["Poisson", "NegativeBinomial"], "the logarithm of the rate")
_LINKS |= dict.fromkeys(["Bernoulli", "Binomial"], "the log-odds")
_TERMS = {"shifts": "level shifts", "outliers": "outliers set aside", "holidays": "holidays"}
_RESTRICTED = [
    ["", "of the restricted likelihood: compare them only with fits whose mean has"],
    ["", "the same terms, in the same units"],
]
_DECIMAL = r"\d+\.\d+(e[-+]\d+)?"


def as_text(report: Report) -> str:
    sections = [
        console.table(_data_rows(report) + _model_rows(report)),
        _series_lines(report),
        _parameter_lines(report),
        _coefficient_lines(report),
        console.table(_result_rows(report)),
        _flag_lines(report.get("flags")),
        prediction_lines(report),
        [console.printable(f"Wrote the {k} to {v}") for k, v in report.get("files", {}).items()],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _data_rows(report: Report) -> list[list[str]]:
    columns, times = report["columns"], report["times"]
    roles = [f"time: {' + '.join(columns['time']) or 'none'}", f"value: {columns['value']}"]
    roles += [f"location: {', '.join(columns['location'])}"] if "location" in columns else []
    roles += [f"error: {columns['error']}"] if columns["error"] else []
    roles += [f"covariate: {name}" for name in columns["covariates"]]
    roles += [f"{role}: {columns[role]}" for role in ("series", *AMOUNTS) if role in columns]
    reasons = ", ".join(f"{count:,} with {why}" for why, count in report["skipped"].items())
    skipped = f"{sum(report['skipped'].values()):,} skipped" + (f" ({reasons})" if reasons else "")
    repeated = f"; {times['repeated']:,} repeated" if times["repeated"] else ""
    span = f"{times['first']} to {times['last']}; {times['description']}{repeated}"
    return [
        ["Columns", "; ".join(roles)],
        ["Rows", f"{report['n']:,} used, {skipped}"],
        *([["Times", span]] if columns["time"] else []),
        *([["Places", _places_text(report)]] if "places" in report else []),
        *([role.title(), _range_text(report, role)] for role in AMOUNTS if role in report),
    ]


def _places_text(report: Report) -> str:
    places = report["places"]
    if places["kind"] == "areas":
        return f"{places['count']:,} areas"
    ends = zip(report["columns"]["location"], places["least"], places["most"], strict=True)
    ranges = ", ".join(f"{name} {least:.6g} to {most:.6g}" for name, least, most in ends)
    return f"{places['count']:,}; {ranges}" + "; lengthscales in km" * (
        "sphere" in report["kernel"]
    )


def _range_text(report: Report, role: str) -> str:
    text = " to ".join(dict.fromkeys(f"{end:.6g}" for end in report[role].values()))
    unit = report["times"]["unit"] or "units of time"
    return f"{text} {unit}, centred on each time" if role == "exposure" else text


def approximation_text(report: Report) -> str:
    method = {"laplace": "the Laplace approximation", "ep": "the EP approximation"}
    return f"{_short(report['likelihood'])}, by {method[report['inference']]}"


def _short(expression: str) -> str:
    """With fewer digits, but every label as it is."""
    pattern = rf"{STRING.pattern}|(\d+\.\d{{5,}}(e[-+]\d+)?)"
    return re.sub(pattern, lambda found: _shortened(found) if found[1] else found[0], expression)


def _kernel_lines(kernel: str) -> list[str]:
    """A line for each summand, and further ones for the long parts of a `Shared`."""
    lines, depth = [""], 0
    for part in re.findall(rf"{STRING.pattern}| \+ | weights=| slopes=|.", _short(kernel)):
        depth += (part == "(") - (part == ")")
        shared = lines[-1].startswith(("Shared", "+ Shared", " "))
        if (part == " + " and (shared or not depth)) or (
            part.endswith("=") and part[0] == " " and len(lines[-1]) > 60
        ):
            lines.append("    " * bool(depth) + part[1:])
        else:
            lines[-1] += part
    return lines


def _series_lines(report: Report) -> list[str]:
    if "series" not in report:
        return []
    by_label = {
        "Mean": report["mean"] if report.get("mean_by_series") else None,
        "Noise variance": report["noise_variance"],
        "Lag": report.get("lags"),
        "Outliers": report.get("outlier_counts"),
    }
    by_label = {title: own for title, own in by_label.items() if isinstance(own, dict)}
    rows = [
        [row["label"], f"{row['n']:,}", row["first"] or "", row["last"] or ""]
        + [f"{own.get(row['label'], 0):.6g}" for own in by_label.values()]
        for row in report["series"]
    ]
    return console.table([["Series", "Rows", "From", "To", *by_label], *rows], "<><<>>>>")


def _model_rows(report: Report) -> list[list[str]]:
    first, *others = _kernel_lines(report["kernel"])
    mean = report["mean"]
    if report.get("mean_by_series"):
        mean_text = "a constant for each series"
    elif isinstance(mean, dict):
        covariates = " plus the covariates" if report["columns"]["covariates"] else ""
        covariates += "".join(f", {what}" for key, what in _TERMS.items() if mean.get(key))
        centred = f"polynomial of degree {mean['degree']} about the middle of the times"
        mean_text = f"{centred if mean['degree'] else 'a level'}{covariates}; marginalised"
        mean_text += ", for each series" if "series" in report else ""
    else:
        mean_text = f"{mean:.8g}"
    noise = report["noise_variance"]
    held = not (isinstance(noise, dict) or "noise_variance" in report["parameters"])
    noise_rows = [["Noise", f"variance held at {noise:.6g}"]] if held else []
    if "likelihood" in report:
        noise_rows = [
            ["Likelihood", f"{approximation_text(report)}:"],
            ["", "the log-likelihood, the standard errors and the predictions are not exact"],
        ]
        link = _link_of(report)
        noise_rows += [["Link", f"the kernel and mean describe {link}"]] if link else []
    states = "" if "places" in report else f", {report['state_dim']} states"
    transform = [
        ["Transform", "log: the kernel, mean and noise describe the values' logarithm;"],
        ["", "predictions, plots and the log-likelihood are on the data's scale"],
    ]
    return [
        *(transform if report["transform"] == "log" else []),
        ["Kernel", first],
        *(["", summand] for summand in others),
        ["Mean", mean_text],
        *noise_rows,
        ["Solver", f"{report['backend']}, {report['form']} form{states}"],
    ]


def _shortened(number: "re.Match[str]") -> str:
    """Six digits after the first, but a large number such as an origin keeps its whole part."""
    value = float(number[0])
    return f"{value:.7g}" if not 1e6 <= value < 1e15 else f"{value:.1f}"


def _parameter_lines(report: Report) -> list[str]:
    rows = [[name, f"{value:.6g}"] for name, value in report["parameters"].items()]
    if not rows:
        return []
    header = ["Parameter", "Value"]
    for key, title, digits in (("standard_errors", "Std. error", 2), ("gradient", "Gradient", 6)):
        if key in report and None not in report[key].values():
            header.append(title)
            for row in rows:
                row.append(_rounded(report[key][row[0]], digits))
    align = "<".ljust(len(header), ">")
    if report.get("priors"):
        header.append("Prior")
        for row in rows:
            row.append(re.sub(_DECIMAL, _briefly, report["priors"].get(row[0], "")))
    return console.table([header, *rows], align)


def _briefly(number: "re.Match[str]") -> str:
    return _rounded(float(number[0]), 3)


def _coefficient_lines(report: Report) -> list[str]:
    """Holidays are many, so only those that stand out from their errors are shown."""
    terms = report.get("coefficients", [])
    shown = [c for c in terms if c["kind"] != "holiday" or abs(c["value"]) > c["standard_error"]]
    if not shown:
        return []
    rows = [["Series", "Term of the mean", "Value", "Std. error", ""]]
    for term in shown:
        numbers = f"{term['value']:.6g}", _rounded(term["standard_error"], 2)
        rows.append([term.get("series", ""), term["name"], *numbers, _unit_text(term, report)])
    start = 0 if "series" in shown[0] else 1
    lines = console.table([row[start:] for row in rows], "<<>><"[start:])
    hidden = len(terms) - len(shown)
    return lines + [f"({hidden} holiday(s) with no clear effect are not shown)"] * bool(hidden)


def _unit_text(term: Report, report: Report) -> str:
    """Dates count in days, which is seldom the unit that a slope is thought of in."""
    if "unit" not in term:
        return ""
    link = _link_of(report)
    text = f"{link or report['columns']['value']} {term['unit']}"
    if term["name"] == "slope" and report["times"]["kind"] != "number":
        text += f", or {_rounded(term['value'] * 365.25, 4)} per year"
    return text


def _link_of(report: Report) -> str | None:
    """What the kernel and the mean describe, if not the values themselves."""
    if report["transform"] == "log":
        return f"the logarithm of {report['columns']['value']}"
    return _LINKS.get(report.get("likelihood", "").partition("(")[0])


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.6g}" if math.isfinite(value) else "undetermined"


def _result_rows(report: Report) -> list[list[str]]:
    approximate = " (approximate)" if report.get("approximate") else ""
    if "converged" not in report:
        restricted = " (restricted, so it can rank kernels but not means)" * (
            "restricted" in report
        )
        return [["Log-likelihood", f"{report['log_likelihood']:.6f}{approximate}{restricted}"]]
    count = report["evaluations"]
    state, *details = report["message"].split("; ")  # the notes have given the details
    state = state if report["converged"] else f"NOT converged: {state}"
    state += ", with doubts that the notes explain" if details else ""
    rows = [
        ["Log-likelihood", f"{report['log_likelihood']:.3f}{approximate}"],
        ["AIC, BIC", f"{report['aic']:.2f}, {report['bic']:.2f}"],
        *(_RESTRICTED if "restricted" in report else []),
        ["Optimiser", f"{state} ({count:,} evaluation{'' if count == 1 else 's'})"],
    ]
    rows += _shift_rows(report)
    if "outliers" in report:
        rows += outlier_rows(
            "Outliers", report["outlier_count"], report["outliers"], _OUTLIERS_SHOWN
        )
    return rows + ([["Suggestion", report["suggestion"]]] if "suggestion" in report else [])


def _shift_rows(report: Report) -> list[list[str]]:
    rows, link = list[list[str]](), _link_of(report)
    for shift in report.get("shifts", ()):
        size = f"{shift['value']:+.4g} ± {_rounded(shift['standard_error'], 2)}"
        place = _time_text(shift["time"]) + (f", in {shift['series']}" if "series" in shift else "")
        rows.append(
            ["" if rows else "Level shifts", f"from {place}: {size}" + f" in {link}" * bool(link)]
        )
    return rows


def outlier_rows(title: str, count: int, worst: list[Report], most: int) -> list[list[str]]:
    rows = [[title, f"{count:,}" if count else "none"]]
    for outlier in worst[:most]:
        word = "line" if "line" in outlier else "row"
        where = [_time_text(outlier[key]) for key in ("time", "place") if key in outlier]
        place = f"{word} {outlier[word]}, at {', '.join(where)}"
        owners = [*outlier.get("by", {}).values(), *filter(None, [outlier.get("series")])]
        place += f", in {', '.join(owners)}" if owners else ""
        expected = f" from {outlier['expected']:.6g}" if "expected" in outlier else ""
        miss = f"{outlier['value']:.8g} is off by {outlier['score']:+.1f} std{expected}"
        rows.append(["", f"{place}: {miss}"])
    return rows + [["", f"and {count - most:,} more, which --json lists"]] * (count > most)


def _time_text(time: str | float) -> str:
    return time if isinstance(time, str) else f"{time:.12g}"


def _flag_lines(flags: list[str] | None) -> list[str]:
    """On one line, so that they can be pasted into a shell."""
    return ["To use this model again:", f"  {shlex.join(flags)}"] if flags else []


def prediction_lines(report: Report) -> list[str]:
    predictions = report.get("predictions")
    if not predictions:
        return []
    count = len(predictions["mean"])
    shown = np.unique(np.linspace(0, count - 1, _PREDICTIONS_SHOWN).round().astype(int))
    percent = f"{100 * report.get('level', 0):.10g}%"
    titles = {"lower": f"Lower {percent}", "upper": f"Upper {percent}"}
    names = list(predictions)
    first = names.index("mean")  # after the time and the place
    keys, ends = names[:first], [name for name in names[first + 2 :] if name != "series"]
    titles |= {name: name for name in keys if name != "time"}
    rows = [[titles.get(name, name.title() if name.isalpha() else name) for name in names]]
    for i in shown:
        mean, std = predictions["mean"][i], predictions["std"][i]
        rows.append([_time_text(predictions[name][i]) for name in keys])
        rows[-1] += [_beside(mean, std), _rounded(std, 3)]
        rows[-1] += [_beside(predictions[name][i], std) for name in ends]
        rows[-1] += predictions.get("series", [])[i : i + 1]
    lines = console.table(rows, "<" * first + ">" * (2 + len(ends)))
    if len(ends) > ("value" in predictions) and not report["include_noise"]:
        lines.append("(of the function; --include-noise gives the interval of a new observation)")
    if report.get("averages") is False:
        lines.append("(at instants; `sparsegp predict --exposure SPAN` gives averages)")
    if len(shown) < count:
        lines.append(
            f"({len(shown)} of {count:,} predictions; --predictions FILE.csv writes them all)"
        )
    return lines


def _beside(value: float, std: float) -> str:
    """Six digits, or as many more as it takes to show a change the size of `std`."""
    if math.isnan(value):
        return ""
    needed = math.log10(abs(value) / std) + 2 if abs(value) > std > 1e-15 * abs(value) else 0
    return f"{value:.{max(6, math.ceil(needed))}g}"

"""The simulations that are timed, each with the same work for an established R package.

The recorded figures are CPU time on one core of a shared AMD EPYC processor under R 4.2, good to about 30%.
"""

import shutil
import subprocess
from typing import Any, NamedTuple


class Row(NamedTuple):
    name: str
    design: dict[str, Any]
    scenarios: list[dict[str, Any]]
    trials: int
    times_faster: int
    peer: str
    recorded_ms: float
    # Simulates `n` trials under the rates `tox` and `eff`; and how many to ask for.
    r_call: str | None = None
    r_trials: int = 0


def _drugs(*levels: int) -> list[dict[str, Any]]:
    return [
        {"name": name, "unit": "mg", "doses": [10 * level for level in range(1, count + 1)]}
        for name, count in zip("AB", levels, strict=False)
    ]


_SKELETON = [0.05, 0.12, 0.25, 0.40, 0.55, 0.70]
_R_SKELETON = f"c{tuple(_SKELETON)}"
_SIX_DOSES = {"agents": _drugs(6), "target": 0.25, "max_patients": 30}
_CRM = _SIX_DOSES | {"type": "crm", "skeleton": _SKELETON, "stopping": [], "safety": {"skip_from": "current"}}
_THREE_SCENARIOS = [
    {"tox": tox}
    for tox in (
        [0.05, 0.12, 0.25, 0.4, 0.55, 0.7],
        [0.02, 0.04, 0.07, 0.12, 0.25, 0.42],
        [0.25, 0.4, 0.52, 0.62, 0.72, 0.8],
    )
]
# No package runs this design, so this refits its model after each patient, with the chain of Cunanan (2015).
_R_HIERARCHY = """for (trial in seq_len(n)) {
    skeleton <- c(0.05, 0.1, 0.2, 0.35, 0.5); dose <- rep(1, 5); group <- level <- dlt <- NULL
    model <- "model { for (i in 1:length(dlt)) { dlt[i] ~ dbern(skeleton[level[i]] ^ exp(effect[group[i]])) }
        for (g in 1:5) { effect[g] ~ dnorm(centre, exp(-2 * log_sd)) }
        centre ~ dnorm(0, 0.25); log_sd ~ dunif(-1, 1) }"
    for (patient in 1:45) {
        g <- sample(5, 1); group <- c(group, g); level <- c(level, dose[g]); dlt <- c(dlt, rbinom(1, 1, tox[dose[g]]))
        data <- list(skeleton=skeleton, group=group, level=level, dlt=dlt)
        fit <- jags.model(textConnection(model), data, n.adapt=5000, quiet=TRUE)
        effects <- jags.samples(fit, "effect", 10000, progress.bar="none")$effect[, , 1]
        rates <- sapply(skeleton, function(guess) rowMeans(guess ^ exp(effects)))
        dose <- pmin(max.col(-abs(rates - 0.3)), sapply(1:5, function(h) max(0, level[group == h]) + 1))
    }
}"""

ROWS = [
    Row(
        "combo_logistic",
        {
            "type": "combo_logistic",
            "agents": _drugs(5, 3),
            "target": 0.3,
            "max_patients": 60,
            "skeleton_a": [0.12, 0.2, 0.3, 0.4, 0.5],
            "skeleton_b": [0.2, 0.3, 0.4],
        },
        [
            {
                "tox": [
                    [0.05, 0.1, 0.15],
                    [0.1, 0.15, 0.3],
                    [0.15, 0.3, 0.45],
                    [0.3, 0.45, 0.5],
                    [0.45, 0.55, 0.6],
                ]
            }
        ],
        10_000,
        300,
        "dfcomb 3.1-4",
        1180,
        "CombIncrease_sim(ndose_a1=5, ndose_a2=3, p_tox=matrix(tox, 5, byrow=TRUE), target=0.3, target_min=0.2, "
        "target_max=0.4, prior_tox_a1=c(0.12, 0.2, 0.3, 0.4, 0.5), prior_tox_a2=c(0.2, 0.3, 0.4), n_cohort=20, "
        "cohort=3, nsim=n, c_e=0.85, c_d=0.45)",
        5,
    ),
    Row(
        "crm",
        _CRM,
        _THREE_SCENARIOS,
        10_000,
        30,
        "dfcrm 0.2-2.1",
        11.8,
        f"crmsim(tox, {_R_SKELETON}, 0.25, 30, 1, nsim=n, mcohort=3, count=FALSE)",
        100,
    ),
    Row(
        "TITE crm",
        _CRM | {"cohort_size": 1, "dlt_window_days": 30, "late_onset": {"min_complete": 0}},
        [{"tox": _SKELETON, "accrual": {"per_month": 3}}],
        10_000,
        10,
        "dfcrm 0.2-2.1",
        31.3,
        f"titesim(tox, {_R_SKELETON}, 0.25, 30, 1, nsim=n, obswin=6, rate=3, accrual='poisson', count=FALSE)",
        100,
    ),
    Row(
        "boin",
        _SIX_DOSES | {"type": "boin"},
        _THREE_SCENARIOS,
        10_000,
        3,
        "BOIN 2.7.2",
        1.0,
        "get.oc(0.25, tox, ncohort=10, cohortsize=3, ntrial=n)",
        1000,
    ),
    Row(
        "pocrm",
        {
            "type": "pocrm",
            "agents": _drugs(3, 3),
            "target": 0.25,
            "max_patients": 30,
            "cohort_size": 1,
            "skeleton": {"halfwidth": 0.04, "prior_mtd": 5},
            "stopping": [],
        },
        [{"tox": [[0.03, 0.08, 0.15], [0.08, 0.15, 0.25], [0.15, 0.25, 0.45]]}],
        10_000,
        10,
        "pocrm 0.13",
        20.9,
        "pocrm.sim(tox, getwm(rbind(1:9, c(1,4,7,2,5,8,3,6,9), c(1,2,4,3,5,7,6,8,9), c(1,4,2,7,5,3,8,6,9), "
        "c(1,2,4,7,5,3,6,8,9), c(1,4,2,3,5,7,8,6,9)), dfcrm::getprior(0.04, 0.25, 5, 9)), rep(1/6, 6), "
        "c(1,2,4,3,5,7,6,8,9), stop=31, n=30, theta=0.25, nsim=n, tox.range=0.05)",
        100,
    ),
    Row(
        "mta_plateau",
        {
            "type": "mta_plateau",
            "agents": _drugs(6),
            "target": 0.35,
            "min_efficacy": 0.2,
            "max_patients": 60,
            "skeleton": [0.02, 0.06, 0.12, 0.2, 0.3, 0.4],
            "efficacy_skeleton": [0.12, 0.2, 0.3, 0.4, 0.5, 0.59],
        },
        [{"tox": [0.005, 0.01, 0.02, 0.05, 0.1, 0.15], "eff": [0.01, 0.1, 0.3, 0.5, 0.8, 0.8]}],
        1000,
        2000,
        "dfmta 1.7-6",
        35_800,
        "mtaBin_sim(ngroups=1, ndose=6, p_tox=tox, p_eff=eff, tox_max=0.35, eff_min=0.2, "
        "prior_tox=c(0.02, 0.06, 0.12, 0.2, 0.3, 0.4), prior_eff=c(0.12, 0.2, 0.3, 0.4, 0.5, 0.59), n=60, "
        "cohort_start=3, cohort=3, tite=FALSE, method='MTA-RA', nsim=n, threads=1)",
        1,
    ),
    Row(
        "hierarchical_crm",
        {
            "type": "hierarchical_crm",
            "agents": _drugs(5),
            "groups": ["A", "B", "C", "D", "E"],
            "target": 0.3,
            "max_patients": 45,
            "skeleton": [0.05, 0.1, 0.2, 0.35, 0.5],
        },
        [{"tox": [0.05, 0.12, 0.3, 0.45, 0.6]}],
        1000,
        70,
        "rjags (45 fits)",
        7000,
        _R_HIERARCHY,
        2,
    ),
]


def _r_vector(rates: list[Any]) -> str:
    flat = [rate for row in rates for rate in (row if isinstance(row, list) else [row])]
    return f"c({', '.join(map(str, flat))})"


def peer_ms(row: Row) -> float | None:
    """The peer's CPU time for a trial on this machine; None unless R and the package are installed."""
    rscript, package = shutil.which("Rscript"), row.peer.split()[0]
    if rscript is None or row.r_call is None:
        return None
    calls = "; ".join(
        f"tox <- {_r_vector(s['tox'])}; eff <- {_r_vector(s.get('eff', []))}; {row.r_call}"
        for s in row.scenarios
    )
    program = (
        f"if (!require({package}, quietly=TRUE)) quit(); n <- {row.r_trials}; "
        f"spent <- system.time({{{calls}}}); cat('\\nseconds', spent[1] + spent[2], '\\n')"
    )
    done = subprocess.run([rscript, "-"], input=program, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"{package} is installed but failed: {done.stderr.strip()}")
    if done.returncode or "seconds" not in done.stdout:
        return None
    return 1000 * float(done.stdout.split()[-1]) / (row.r_trials * len(row.scenarios))

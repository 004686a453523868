"""Pin a release: `python tests/release/record.py FOLDER`, with that release installed.

FOLDER holds the model files. The interface, the result files and what they answer are added to it.
"""

import json
import sys
import warnings
from pathlib import Path

import interface
import numpy as np

import gaussgraph as gg
import nrg

Z = np.array([0.3, -0.2 + 0.1j, 1j])
SMALL = {"Lambda": 8, "keep": 60, "workers": 1}
#: The model file and the call of each store. They leave `sites` to its default.
STORES = {
    "store_flat": ("anderson.toml", {"temperature": 1e-2, "z": 1, "spectra": ["d_up"]}),
    "store_cold": ("anderson.toml", {"temperature": 0, "z": 1}),
    "store_asymmetric": ("interacting.toml", {"temperature": 1e-2, "z": 1}),
}
SWEEP = {"temperature": 1e-2, "z": 1, "spectra": ["d_up"], "omega": [0, 0.1], **SMALL}


def pairs(values):
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def model_answers(model):
    if any(lead.kind == "continuum" for lead in model.leads.values()):
        model = model.with_leads({"formal": gg.WideBand("k")})
    return {"modes": list(model.modes), "green": pairs(gg.green(model, "d_1").lambdify()(Z))}


def result_answers(result):
    return {
        "occupation": result.expect("d_dn† d_dn"),
        "levels": result.levels().scaled[-1, :8].values.tolist(),
        "green": pairs(result.green("d_dn", Z)),
        "plain": pairs(result.green("d_dn", Z, self_energy=False)),
        "checks": list(result.checks[:4]),
    }


def molecule_answers(result):
    return {
        "means": [result.expect(x) for x in ("dot(S, spin(c_up, c_dn))", "b† b")],
        "levels": result.bound_states("d_up"),
        "ground": result.ground_state(),
        "green": pairs(result.green("d_up", Z)),
        "response": pairs(result.response("S_z", Z)),
    }


def record(folder):
    model = gg.load(folder / "molecule.toml")
    molecule = nrg.solve(model, temperature=1e-3, spectra=["d_up", "S_z"], z=1, **SMALL)
    molecule.save(folder / "molecule.nc")
    model = gg.load(folder / "interacting.toml")
    result = nrg.solve(model, temperature=1e-2, spectra=["d_dn"], z=2, **SMALL)
    result.save(folder / "result.nc")
    stores = {}
    for name, (file, call) in STORES.items():
        stored = nrg.solve(gg.load(folder / file), store=folder / name, **call, **SMALL)
        stores[name] = stored.expect("d_up† d_up d_dn† d_dn")
    table = nrg.sweep(gg.load(folder / "anderson.toml"), {"epsilon": [-0.5, -0.3]}, **SWEEP)
    table.to_netcdf(folder / "sweep.nc", engine="h5netcdf")
    pinned = {
        "names": interface.names(),
        "errors": interface.error_bases(),
        "flags": interface.flags(),
        "answers": {
            "model": model_answers(gg.load(folder / "every_lead.toml")),
            "result": result_answers(result),
            "molecule": molecule_answers(molecule),
            "stores": stores,
            "sweep": table.ldos.values.tolist(),
        },
    }
    for name, data in pinned.items():
        lines = (f" {json.dumps(key)}: {json.dumps(x)}" for key, x in data.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nrg.ConvergenceWarning)
    record(Path(sys.argv[1]))

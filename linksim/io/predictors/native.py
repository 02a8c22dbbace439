"""A predictor as JSON. Without its network, the same document describes an exported ONNX model.

`Document` gives the keys. The network's inputs are those of `beams.predictor.network_inputs`.
"""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from linksim.beams.codebook import Stage
from linksim.beams.predictor import (
    MAX_HISTORY,
    MAX_MEASURED,
    BeamModel,
    NeuralNetwork,
    Predictor,
    ProbingBeams,
)
from linksim.core.arrays import Complexes, Floats
from linksim.errors import InputError
from linksim.io.codebooks.assembly import MAX_BEAMS
from linksim.io.codebooks.native import to_json, validated
from linksim.io.text import PathLike, shown

FORMAT, KIND = 1, "beam predictor"
MAX_NUMBERS = 3_000_000
MAX_LAYERS = 16

T = TypeVar("T")
# Without fail_fast, a long list of wrong values would cost an error object each.
Many = Annotated[list[T], Field(min_length=1, fail_fast=True)]
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Time = Annotated[float, Field(ge=0, le=3_600_000)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)


class _Weights(_Keys):
    """`[beam, row, column]`, applied unconjugated, with row 0 at the bottom."""

    real: Many[Many[Many[Number]]]
    imag: Many[Many[Many[Number]]]


class _ProbingBeams(_Keys):
    weights: _Weights
    regions: Many[Many[Number]]
    parents: Many[Many[int]]


class _Layer(_Keys):
    weights: Many[Many[Number]]
    biases: Many[Number]


class _Network(_Keys):
    typical_dbm: Number
    layers: Annotated[Many[_Layer], Field(max_length=MAX_LAYERS)]


class _Training(_Keys):
    scenario: str
    pair: str
    drops: int
    cases: int
    split: str
    figures: dict[str, Annotated[list[float | None], Field(min_length=3, max_length=3)]] = {}


class Document(_Keys):
    """A predictor, as its file states it."""

    format: Literal[1]
    kind: Literal["beam predictor"]
    beams: int = Field(ge=1, le=MAX_BEAMS)
    measured_beams: Many[int]
    history: int = Field(default=1, ge=1, le=MAX_HISTORY)
    step_ms: Time = 0
    ahead_ms: Time = 0
    training: _Training | None = None
    probing_beams: _ProbingBeams | None = None
    codebooks: list[_Weights] = Field(default=[], fail_fast=True)
    network: _Network | None = None

    def predictor(self, model: BeamModel, path: PathLike) -> Predictor:
        """The predictor that this document describes, around its model."""
        check_measured_beams(self.measured_beams, self.beams, path)
        codebooks = tuple(
            _beams(book, self.beams, f"codebooks.{k}", path)
            for k, book in enumerate(self.codebooks)
        )
        return Predictor(
            model,
            np.array(self.measured_beams),
            self.beams,
            self.history,
            self.step_ms,
            self.ahead_ms,
            self._probing_beams(path),
            codebooks,
            self.training.model_dump() if self.training else {},
        )

    def _probing_beams(self, path: PathLike) -> ProbingBeams | None:
        if (keys := self.probing_beams) is None:
            return None
        count = len(self.measured_beams)
        weights = _beams(keys.weights, count, "probing_beams.weights", path)
        regions = _array(keys.regions, (count, 4), "probing_beams.regions", path)
        listed = {parent for parents in keys.parents for parent in parents}
        numbered = listed == set(self.measured_beams) == set(range(count))
        if len(keys.parents) != self.beams or not numbered:
            raise InputError(
                f"{path}: probing_beams.parents must have a list for each of the {self.beams} "
                f"beams; together they, and measured_beams, must hold the numbers 0 to {count - 1}"
            )
        parents = tuple(tuple(sorted(set(listed))) for listed in keys.parents)
        return ProbingBeams(Stage(weights, regions, ((),) * count), parents)


def read(text: str, path: PathLike) -> Predictor:
    document = parse(text, path)
    if document.network is None:
        raise InputError(f"{path}: network is missing")
    width = 2 * document.history * len(document.measured_beams) + 1
    weights, biases = [], []
    for k, layer in enumerate(document.network.layers):
        outputs = document.beams if k == len(document.network.layers) - 1 else len(layer.biases)
        weights.append(_array(layer.weights, (width, outputs), f"network.layers.{k}.weights", path))
        biases.append(_array(layer.biases, (outputs,), f"network.layers.{k}.biases", path))
        width = outputs
    network = NeuralNetwork(tuple(weights), tuple(biases), document.network.typical_dbm)
    return document.predictor(network, path)


def parse(text: str, path: PathLike) -> Document:
    if text.count(",") > MAX_NUMBERS:
        raise InputError(f"{path}: is over the limit of {MAX_NUMBERS:,} numbers")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid JSON ({error}); a predictor is what linksim train writes, or a "
            "model in a file that ends in .onnx"
        ) from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f'{path}: is not a predictor, which is an object with "kind": "{KIND}"')
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(
            f"{path}: format is {shown(content['format'])}, which a newer linksim wrote; this one "
            f"reads formats up to {FORMAT}"
        )
    return validated(Document, content, path)


def check_measured_beams(measured: Sequence[int], beams: int, path: PathLike) -> None:
    """Refuse a list of beams that one burst of SSBs cannot hold."""
    distinct = len(set(measured)) == len(measured)
    if not (0 < len(measured) <= MAX_MEASURED and distinct and set(measured) <= set(range(beams))):
        raise InputError(
            f"{path}: measured_beams is {shown(list(measured))}; it must list 1 to {MAX_MEASURED} "
            f"different beams from 0 to {beams - 1}, since the model scores {beams} beams"
        )


def dump(predictor: Predictor, path: PathLike) -> bytes:
    network = trained_network(predictor, path)
    layers = [
        {"weights": weights, "biases": biases}
        for weights, biases in zip(network.weights, network.biases, strict=True)
    ]
    text = describe(predictor, {"typical_dbm": network.typical_dbm, "layers": layers})
    if text.count(",") > MAX_NUMBERS:
        raise InputError(f"{path}: would be over the limit of {MAX_NUMBERS:,} numbers")
    return text.encode()


def trained_network(predictor: Predictor, path: PathLike) -> NeuralNetwork:
    """The network of a predictor that is to be written to `path`."""
    if not isinstance(predictor.model, NeuralNetwork):
        raise InputError(f"{path}: cannot be written from an ONNX model; copy that model's file")
    return predictor.model


def describe(predictor: Predictor, network: dict[str, Any] | None = None) -> str:
    """The document as text, with a line for each key."""
    probing = predictor.probing_beams
    keys = {
        "format": FORMAT,
        "kind": KIND,
        "beams": predictor.beams,
        "measured_beams": predictor.measured_beams,
        "history": predictor.history,
        "step_ms": predictor.step_ms,
        "ahead_ms": predictor.ahead_ms,
        "training": dict(predictor.training) or None,
        "probing_beams": probing
        and {
            "weights": _parts(probing.stage.weights),
            "regions": probing.stage.regions,
            "parents": probing.parents,
        },
        "codebooks": [_parts(weights.round(6)) for weights in predictor.codebooks],
        "network": network,
    }
    lines = (f'  "{key}": {to_json(value)}' for key, value in keys.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _parts(weights: Complexes) -> dict[str, Floats]:
    return {"real": weights.real, "imag": weights.imag}


def _beams(keys: _Weights, count: int, name: str, path: PathLike) -> Complexes:
    shape = (count, len(keys.real[0]), len(keys.real[0][0]))
    real = _array(keys.real, shape, f"{name}.real", path)
    weights = real.astype(np.complex128) + 1j * _array(keys.imag, shape, f"{name}.imag", path)
    if not np.allclose(np.linalg.norm(weights, axis=(1, 2)), 1, atol=1e-3):
        raise InputError(f"{path}: each beam of {name} must have a norm of 1")
    return weights


def _array(values: list[Any], shape: tuple[int, ...], name: str, path: PathLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except ValueError:
        raise InputError(f"{path}: {name} is ragged; it must have the shape {shape}") from None
    if array.shape != shape:
        raise InputError(f"{path}: {name} has the shape {array.shape}; it must have {shape}")
    return array

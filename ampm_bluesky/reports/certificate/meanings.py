"""What each result is and what it is traceable to, for a reader who has not seen the method."""

from collections.abc import Iterable

from ampm_bluesky.reports.certificate.model import Certificate, Document
from ampm_bluesky.reports.certificate.rows import ResultRow

_PSI = ("ψ", "is the quadrature error: by how much the I and Q axes miss a right angle.")
_EPSILON = ("ε", "is the gain error: the gain of the Q axis over that of the I axis, less one.")
_THETA = ("θ", "is the pump phase: the angle between the I axis and the carrier.")
_OF_RESULT = {
    "system_k_phi": (
        "k_φ",
        "is the gain of the system's phase detector: its output voltage for one radian of a small "
        "change φ in the carrier's phase, at the tone frequency. Its volts are those that the "
        "digitizer reads, which may be a sound card's full scales.",
    ),
    "system_k_alpha": (
        "k_α",
        "is the gain of its amplitude detector: the output voltage for a small fractional change α "
        "in the carrier's amplitude, divided by α.",
    ),
    "am_rejection": (
        "AM rejection",
        "is how much more the phase detector answers to φ than to an α of the same size.",
    ),
    "depth_phi_rms": ("φ_rms", "is the rms phase modulation that the modulator's drive gives."),
    "depth_alpha_rms": ("α_rms", "is the rms fractional amplitude modulation that it gives."),
    "modulator_psi": _PSI,
    "modulator_epsilon": _EPSILON,
    "modulator_theta": _THETA,
    "detector_psi": _PSI,
    "detector_epsilon": _EPSILON,
    "detector_theta": _THETA,
}
OF_ANALYZER = (
    (
        "Correction",
        "is to be added to the level that the analyzer shows at that offset from the carrier. It "
        "is the applied level of one sideband of pure phase modulation (PM), less the level shown.",
    ),
    (
        "AM to PM",
        "is the PM that the analyzer shows under pure amplitude modulation (AM), against the same "
        "depth of PM. A figure after ± is its U, and one after < is an upper limit. Under "
        "“Assumed”, its share follows that of the correction.",
    ),
)

_REFERENCE = (
    "The results rest on a reference modulation, whose depth is measured on this bench as a ratio."
)
_NOT_PUBLISHED = "This is an addition to the published method, validated in simulation only."
_BY_RATIO_OF_LINES = {
    "probe-tone": "That is the ratio of the sidebands to the beat of a weak probe tone, read "
    "through one power detector and one digitizer. Their gains cancel, so it needs no attenuator "
    "or other calibrated standard, and rests on their linearity.",
    "heterodyne": "That is the ratio of the sidebands to the carrier, read through one heterodyne "
    "receiver and one digitizer. Their gains cancel, so it needs no attenuator or other calibrated "
    "standard, and rests on their linearity.",
}
_OWN_VOLTS = (
    "k_φ and k_α are in the volts of the digitizer that read them. Its scale is no part of this "
    "calibration, and cancels from noise that is measured with the same digitizer."
)


def of_rows(rows: Iterable[ResultRow]) -> list[tuple[str, str]]:
    """A name, and the rest of the sentence that defines it."""
    return list(dict.fromkeys(_OF_RESULT[row.key] for row in rows))


def depth_traceability(document: Document) -> list[str]:
    """Sentences on the depth in force."""
    results, settings = document.results, document.settings
    simulated = ["A simulation is traceable to nothing. What follows holds for a real bench."]
    sentences = [*(simulated if results.simulated else []), _REFERENCE]
    if (method := results.depth.method) in _BY_RATIO_OF_LINES:
        return [*sentences, _BY_RATIO_OF_LINES[method], _NOT_PUBLISHED]
    sentences.append(
        "That is the ratio of the modulation's power to that of the carrier behind a reference "
        "attenuator, read on one power meter. The meter's scale cancels, so it rests on the "
        "meter's linearity and on the attenuator's loss."
    )
    if not document.knows_attenuator:
        unknown = "The run that records that loss is stored elsewhere, so it cannot be stated here."
        return [*sentences, unknown]
    loss = f"{settings.attenuator_db:.6g} dB"
    if settings.origin("attenuator_db").basis == "stated":
        return [
            *sentences,
            f"It is traceable as far as that loss is, which the laboratory gave as {loss}.",
        ]
    return [
        *sentences,
        f"That loss was taken as the nominal {loss}, and not from a calibration, so the results "
        "are not traceable to a standard of attenuation.",
    ]


def traceability(certificate: Certificate) -> list[str]:
    sentences = depth_traceability(certificate)
    return [*sentences, _OWN_VOLTS] if certificate.item_rows else sentences

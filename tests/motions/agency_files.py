"""Made-up records in the agencies' formats, written from the formats' descriptions."""

import numpy as np

STEP = 0.01
# In cm/s², with a mean of zero and a peak of 250.
WAVE = np.round(250 * np.sin(np.arange(100) * np.pi / 10) * np.repeat([0.1, 0.5, 1, 0.5, 0.1], 20), 3)


def block(values, form, per_line):
    words = [format(value, form) for value in values]
    return ["".join(words[i : i + per_line]) for i in range(0, len(words), per_line)]


def text(lines):
    return "\n".join(lines) + "\n"


def csmip_2(modern=False):
    lines = []
    for channel, (direction, times) in enumerate((("90 DEG", 1), ("UP", 0.5), ("0 DEG", 2)), 1):
        lines += [f"CORRECTED ACCELEROGRAM   12345   CHAN  {channel}: {direction}", "UNCORRECTED ACCELEROGRAM DATA"]
        lines += [*["TEXT"] * 5, f"CHAN  {channel}:  {direction}", *["TEXT"] * 9]
        lines += [f"PEAK ACCELERATION = {-250 * times:9.3f}    CM/SEC/SEC  AT    .550   SEC.", *["TEXT"] * 7]
        lines += block([0] * 100, "5d", 16) + block([0] * 100, "10.3f", 8)
        for kind, unit, size in (("ACCEL", "CM/SEC/SEC", times), ("VELOC", "CM/SEC", 0.1), ("DISPL", "CM", 0.01)):
            ending = f", in {unit.lower().replace('/sec/sec', '/sec2')}. (8f10.5)" if modern else f".  (UNITS: {unit})"
            lines += [f"  100 POINTS OF {kind} DATA EQUALLY SPACED AT  .010 SEC{ending}"]
            lines += block(size * WAVE, "10.5f" if modern else "10.3f", 8)
        lines += [f"/&  ----------  END OF DATA FOR CHANNEL  {channel}  ----------"]
    return text(lines)


def csmip_1(film=False):
    lines = ["Uncorrected Accelerogram Data", *["Text"] * 5, "Chan  1: 360 Deg", *["Text"] * 3, "No. of Points =  100"]
    lines += [f"Units of uncor data are sec and {'g/10' if film else 'g'} .    Max  =   .255 g , at  .45 sec.", "RMS"]
    lines += block([0] * 100, "5d", 16) + block([0] * 50, "10.3f", 8)
    if film:
        lines += block(np.column_stack([STEP * np.arange(100), WAVE / 98.0665]).ravel(), "7.3f", 10)
    else:
        lines += ["   100 Accelerogram points at 100 pts/sec in units of g .      Format: (8f9.6)"]
        lines += block(WAVE / 980.665, "9.6f", 8)
    return text([*lines, "/&  ----------  End of data for channel  1  ----------"])


def cosmos(unit="cm/sec2(04)"):
    lines, reals = [], [-999.0] * 100
    reals[33], reals[61], reals[63] = 0.005, 10.0, -250.0
    for kind, its_unit in (("acceleration", unit), ("velocity", "cm/sec (05)")):
        lines += [f"Corrected {kind}    (Format v01.20 with 13 text lines)", *["Text"] * 7, "Sta Chan   1: 340 deg"]
        lines += [*["Text"] * 4, " 100 Integer-header values follow on  10 lines, Format= (10I8)"]
        lines += [*block([-999] * 100, "8d", 10), " 100 Real-header values follow on  17 lines, Format= (6F13.6)"]
        lines += [*block(reals, "13.6f", 6), '   1 Comment line(s) follow, each starting with a "|":', "| A comment"]
        lines += [f"     100 {kind} pts, approx    1 secs, units={its_unit},Format=(8F10.5)"]
        lines += [*block(WAVE, "10.5f", 8), f"End-of-data for Chan  1 {kind}"]
    return text(lines)


def smc(title="2 CORRECTED ACCELEROGRAM", film=False):
    integers, reals = [-32768] * 48, [1.7e38] * 50
    integers[12:17] = 90, 360, 101, 1, 200 if film else 100
    reals[1], reals[29], reals[31] = 1.7e38 if film else 100, 250, -250
    values = np.column_stack([STEP * np.arange(100), WAVE]).ravel() if film else WAVE
    samples = [line.replace("E+0", "E+").replace("E-0", "E-") for line in block(values, "11.4E", 8)]
    return text([title, *["*"] * 10, *block(integers, "10d", 8), *block(reals, "15.7E", 5), "| A comment", *samples])


def geonet(corrected=True):
    lines, integers, reals = [], [0] * 40, [0.0] * 60
    integers[33:36], reals[25] = (100, 100 * corrected, 100 * corrected), STEP
    step = "Instrument corrected data at 0.010 sec intervals"
    step = step if corrected else "Raw readings in units of 1.00 mm/s/s  at intervals of 0.010 s"
    for direction, times in (("N28W", 1), ("S62W", 2), ("Up", 0.5)):
        lines += [f"{'Corrected' if corrected else 'Uncorrected'} accelerogram 20200101_000000_TEST_20", *["Text"] * 8]
        lines += ["Number of points  100", step, "Filter", f"Component {direction}"]
        lines += [f"Acceleration:  peak {2500 * times:8.1f} mm/s/s at  0.45 sec", "Velocity", "Displacement"]
        lines += block(integers, "8d", 10) + block(reals, "8.4f", 10)
        lines += block(10 * times * WAVE, "8.2f", 10) + block(WAVE, "8.2f", 10) * 2 * corrected
    return text(lines)


def knet(offset=-12000, direction="E-W"):
    head = f"""Origin Time       2020/01/01 00:00:00
Lat.              41.0
Long.             142.5
Depth. (km)       30
Mag.              6.2
Station Code      XXX001
Station Lat.      41.5
Station Long.     140.9
Station Height(m) 39
Record Time       2020/01/01 00:00:43
Sampling Freq(Hz) 100Hz
Duration Time(s)  1
Dir.              {direction}
Scale Factor      3920(gal)/6182761
Max. Acc. (gal)   250.000
Last Correction   2020/01/01 00:00:43
Memo.             """
    return text([head, *block(np.round(WAVE * 6182761 / 3920).astype(int) + offset, "9d", 8)])


def afad():
    lines = ["STRONG GROUND MOTION RECORDS OF TURKIYE", "STATION ALTITUDE (m)    : 66", "NUMBER OF DATA          : 100"]
    lines += ["SAMPLING INTERVAL (sec) : 0.01", "RAW PGA VALUES (gal)    : (N-S) 250.000 (E-W) 500.000 (U-D) 125.000"]
    return text(
        [*lines, "       N-S          E-W          U-D", *block(np.outer(WAVE, [1, 2, 0.5]).ravel(), "13.6f", 3)]
    )


def cwb():
    lines = [
        "#Station Information",
        "#RecordLength(sec): 1",
        "#SampleRate(Hz): 100",
        "#AmplitudeUnit:  gal. DCoffset(corr)",
    ]
    lines += [
        f"#AmplitudeMAX. {name}: {peak:8.3f}~ {-peak:8.3f}" for name, peak in (("U", 125), ("N", 250), ("E", 500))
    ]
    table = np.column_stack([STEP * np.arange(100), np.outer(WAVE, [0.5, 1, 2])])
    return text([*lines, "#DataSequence: Time U(+); N(+); E(+)", "#Data: 4F10.3 ", *block(table.ravel(), "10.3f", 4)])


# Each file, and the size of each of its components against WAVE.
FILES = {
    "csmip_2": (csmip_2(), {"090": 1, "UP": 0.5, "000": 2}),
    "csmip_2_modern": (csmip_2(True), {"090": 1, "UP": 0.5, "000": 2}),
    "csmip_1": (csmip_1(), {"360": 1}),
    "csmip_film": (csmip_1(True), {"360": 1}),
    "cosmos": (cosmos(), {"340": 1}),
    "smc": (smc(), {"360": 1}),
    "smc_film": (smc("1 UNCORRECTED ACCELEROGRAM", True), {"360": 1}),
    "geonet_2": (geonet(), {"N28W": 1, "S62W": 2, "Up": 0.5}),
    "geonet_1": (geonet(False), {"N28W": 1, "S62W": 2, "Up": 0.5}),
    "knet": (knet(), {"E-W": 1}),
    "kiknet": (knet(direction="6"), {"UD2": 1}),
    "afad": (afad(), {"N-S": 1, "E-W": 2, "U-D": 0.5}),
    "cwb": (cwb(), {"U": 0.5, "N": 1, "E": 2}),
}

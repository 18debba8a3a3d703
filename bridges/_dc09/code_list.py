"""Every SIA and Contact ID event code that Tocsin knows, grouped by what it means for the people on site.

A row has a name, the codes, and the SIA codes that end the condition. In Contact ID a condition ends
with its own code and qualifier 3. The transmitter sends a type under the first codes that it has here.
"""

JOURNAL_ONLY = 0
TECHNICAL = "technical"
TEST = "test"
ARMING = "arming"
ROUTINE = "routine"
UNKNOWN = "unknown"

Row = tuple[str, str, str]

_FAULTS: list[Row] = [
    ("Fault", "UT UY UZ 300 315", "UJ UR"),
    ("Supervisory signal", "US 922 924", "UR UJ"),
    ("Fire detector fault", "FT FY 373", "FJ FR"),
    ("Fire supervisory signal", "FS 200 201 202 203 204 205 206", "FV FR"),
    ("Fire supervisory point at fault or missing", "FW FZ", "FQ FR"),
    ("Fire zone disabled", "FB 571", "FU"),
    ("Sprinkler supervisory signal", "SS", "SR SJ"),
    ("Sprinkler fault", "ST", "SJ SR"),
    ("Sprinkler zone disabled", "SB", "SU"),
    ("Heat detector fault", "KT KS", "KJ KR"),
    ("Heat zone disabled", "KB", "KU"),
    ("Gas detector fault", "GT GS", "GJ GR"),
    ("Gas zone disabled", "GB", "GU"),
    ("Medical call point fault", "MT MS", "MJ MR"),
    ("Medical call point disabled", "MB", "MU"),
    ("Emergency call point fault", "QT QS", "QJ QR"),
    ("Emergency call point disabled", "QB", "QU"),
    ("Panic button fault", "PT PS 375", "PJ PR"),
    ("Panic button disabled", "PB", "PU"),
    ("Hold-up button fault", "HT HS 376", "HJ HR"),
    ("Hold-up button disabled", "HB 925", "HU"),
    ("Round-the-clock zone disabled", "572 923", ""),
    ("Intruder detector fault", "BT BS BZ 155 156", "BJ BR"),
    ("Detector shut out for tripping too often", "BD 377 575", "BE"),
    ("Water detector fault", "WT WS", "WJ WR"),
    ("Frost detector fault", "ZT ZS", "ZJ ZR"),
    ("Tamper circuit fault", "TT", "TJ TR"),
    ("Sensor fault", "380 378 389 391", ""),
    ("Sensor not answering", "147 381 382", ""),
    ("Sensor needs cleaning or adjusting", "AS 385 386 387 388 392 393", "AN"),
    ("Carbon monoxide detector worn out", "394", ""),
    ("Detector wiring fault", "141 142 331 332 370 371 372", ""),
    ("Earth fault", "310", ""),
    ("Mains power lost", "AT 301 342 926", "AR"),
    ("Battery low or missing", "YT YM 302 309 311 338", "YR"),
    ("Power supply fault", "YP 312 314 337", "YQ"),
    ("Power supply overloaded", "YI", "YJ"),
    ("Radio device battery low", "XT 384", "XR"),
    ("Radio interference", "XQ 344", "XH"),
    ("Radio signal weak or lost", "XL", "XC"),
    ("Sounder fault", "YA 321 320 322 326 327", "YH"),
    ("Sounder or relay disabled", "520 521 522 523 524 525 526 527", ""),
    ("Output or relay fault", "OU 323 324 325 927", "OV"),
    ("Module fault", "ET 143 330 333 334 343", "ER"),
    ("Module missing", "EM", "EN ER"),
    ("Unexpected device", "XE XF", ""),
    ("Equipment failure", "IA", "IR"),
    ("Device malfunction", "PF", "PO"),
    ("Device moved or out of order", "SM", ""),
    ("Panel failed its own check", "YF YU 303 304 307", ""),
    ("Panel shut down", "308 414", ""),
    ("Panel update failed", "904", ""),
    ("Service needed", "YX 616", "YZ"),
    ("Test report missing", "XX", ""),
    ("Communication fault", "YC YS 350 354 356 353 355 357 358 554 555 796 798 954", "YK"),
    ("Transmitter disabled", "415 551 552", ""),
    ("Encryption turned off", "345", ""),
    ("Report lost or garbled on its way", "RT YN YO", ""),
    ("Telephone line fault", "LT 351 352", "LR"),
    ("Network fault", "NT", "NR"),
    ("Receiver fault", "YD 961", "YE"),
    ("Door control fault", "DT DJ DM 427 428 432", "DR DH"),
    ("Cooling or heating has failed", "152 153", ""),
    ("Air flow lost", "161", ""),
    ("Tank or bottle level wrong", "157 163", ""),
    ("Humidity out of range", "168 169", ""),
]

_TESTS: list[Row] = [
    ("Periodic test", "RP 602 603", ""),
    ("Periodic test, with a fault present", "RY 608", ""),
    ("Manual test", "RX TX 601 704", ""),
    ("Fire test", "FI FX 604", "FK"),
    ("Test mode", "TS 607", "TE"),
    ("Point tested", "BX GX TP TC 611 613 614 615", ""),
    ("Point not tested", "612", ""),
    ("Installer's check", "913 914 915 916 917 918 919", ""),
]

_ARMING: list[Row] = [
    ("Disarmed", "OP OA OG OQ OS OZ OB OJ OK 400 401 402 403 407 408 409 441 442", ""),
    ("Disarmed", "443 444 450 451 452 456 910 911 920", ""),
    ("Disarmed after an alarm", "OR OH OL", ""),
    ("Armed", "CL CA CF CG CP CQ CS CZ CB CJ CK CW NL NF NM", ""),
    ("Arming changed", "AF CC NB ND NE NO NP", ""),
]

_ROUTINE: list[Row] = [
    ("Not armed or disarmed on time", "CD CI CT OI OT 404 453 454 455 654", ""),
    ("Arming put off", "CE 405 464", ""),
    ("Armed shortly before an alarm, or again after one", "CR 459 463", ""),
    ("Mistake on leaving", "EE EZ 457", ""),
    ("Alarm cancelled at the panel", "AB BC FC OC 406 465 647", ""),
    ("Panel's sounders silenced", "FL 912", ""),
    ("Help has arrived", "645", ""),
    ("Intruder zone bypassed", "BB 570 573 574 576 577 578 579", "BU"),
    ("Tamper circuit bypassed", "TB", "TU"),
    ("Water zone bypassed", "WB", "WU"),
    ("Frost zone bypassed", "ZB", "ZU"),
    ("Zone bypassed", "UB XW", "UU"),
    ("Sensor reset", "XI", ""),
    ("Door used", "DC DE DG DO DS DX DY 422 425 435 436 643", ""),
    ("Door left open", "DN 426", "DH DR"),
    ("Access refused", "DD DI DK DP DQ DV DW DZ 421 424 921", ""),
    ("Door control changed", "DA DB 429 430 431 433 434 501", ""),
    ("Someone signed in or out", "JP DU 458 462 466 928 929", ""),
    ("Nobody came home on time", "JK 642", ""),
    ("Watch mode", "TW", "TZ"),
    ("Panel's clock changed or wrong", "JD JT 625 626", ""),
    ("Schedule run or changed", "JH JR JS 630 631 632", ""),
    ("User code changed", "JV JX JY JZ 655", ""),
    ("Panel's log", "JL JO 621 622 623 624 629", ""),
    ("Programming on site", "LB LD LS LU LX YG 306 531 532 627 628", ""),
    ("Programming from afar", "RA RB RD RS RU 411 412 413 416 553 900 901 902 903", ""),
    ("Panel or module restarted", "RN RR YW 305 313 339", ""),
    ("Relay or command operated", "CO CX RC RO", ""),
    ("Listening or pictures", "LE LF PC PD PE PG 606 609", ""),
    ("Printer", "VO VT VX VZ 335 336", "VI VR VY"),
    ("Status report", "EX MI NC SC XA YB YY ZY ZZ 605 651 652 653 962", ""),
]

_OWN_CODES = " ".join(str(code) for code in range(750, 790))

ROWS: dict[tuple[str, int], list[Row]] = {
    ("fire", 5): [
        ("Fire", "FA FM 110", "FH FR"),
        ("Smoke", "111", ""),
        ("Combustion", "112", ""),
        ("Sprinkler flow", "SA 113", "SH SR"),
        ("Heat", "KA 114", "KH KR"),
        ("Fire call point", "115", ""),
        ("Smoke in a duct", "116", ""),
        ("Flame", "117", ""),
    ],
    ("fire", 3): [("Unconfirmed fire", "FG 118", "FH FR"), ("High temperature", "158", "")],
    ("gas", 5): [("Gas", "GA 151", "GH GR"), ("Carbon monoxide", "162", "")],
    ("medical", 4): [
        ("Medical alarm", "MA 100", "MH MR"),
        ("Personal emergency", "QA 101", "QH QR"),
        ("Fall, or no sign of life", "102", ""),
        ("Fall", "103", ""),
        ("More help needed", "646", ""),
    ],
    ("medical", 3): [("No movement for a long time", "NA 641", "NS")],
    ("panic", 4): [
        ("Panic", "PA 120 123 129", "PH PR"),
        ("Hold-up or duress", "HA 121 122 124 125 126", "HH HR"),
    ],
    ("intrusion", 3): [
        ("Burglary", "BA BV BM 130 131 132 133 134 135 136 139 146", "BH BR"),
        ("Door forced", "DF 423", "DR"),
    ],
    ("intrusion", 2): [
        ("Unconfirmed burglary", "BG 138", "BH BR"),
        ("Alarm just after arming", "EA CM 374", "BH BR"),
        ("Paired detector missing", "XM", "BH BR"),
        ("Door held open", "DL", "DH DR"),
    ],
    ("flood", 3): [("Water leak", "WA 154", "WH WR")],
    ("alarm", 3): [("Alarm", "UA 140 150", "UH UR")],
    ("alarm", 2): [("Unconfirmed alarm", "UG", "UH UR"), ("Auxiliary alarm", "703", "")],
    ("freeze", 2): [("Freezing", "ZA 159", "ZH ZR")],
    ("tamper", 2): [
        ("Tampering", "TA 137 144 145 383 316 317", "TH TR"),
        ("Tampering with a module", "ES 341", "EJ"),
        ("Tampering with a radio receiver", "XS", "XJ"),
        ("Wrong codes entered", "JA 461", "JC"),
        ("Panel may have been swapped", "AA", ""),
    ],
    (TECHNICAL, 2): _FAULTS,
    # Only the installer knows what these mean, so somebody is told until they are configured.
    (UNKNOWN, 2): [("Installer's own code", f"UX {_OWN_CODES}", "")],
    (TEST, JOURNAL_ONLY): _TESTS,
    (ARMING, JOURNAL_ONLY): _ARMING,
    (ROUTINE, JOURNAL_ONLY): _ROUTINE,
}

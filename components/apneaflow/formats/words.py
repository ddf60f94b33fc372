"""The words of sleep programs and oximeters, in the languages that they are sold in.

Case, accents and punctuation do not count. A `*` stands for any further letters.
"""

import re
import unicodedata
from functools import cache

from apneaflow.formats.table.columns import key_of

_WORDS = {
    # Events: found anywhere in a name.
    "apnea": "apne*, apno*, aapn*, uniapn*, bezdech*, апно*, απνοι*, hengityskatko*, "
    "andningsuppehåll, 呼吸暂停, 呼吸暫停, 呼吸中止, 無呼吸, 무호흡",
    "hypopnea": "hypopn*, hipopn*, ipopn*, hyp, spłycenie, гипопно*, гіпопно*, υποπνοι*, "
    "低通气, 低通氣, 低呼吸, 저호흡",
    "obstructive": "ob*, ostr*, o, tıkayıcı, обструкт*, αποφρακτ*, 阻塞, 閉塞, 폐쇄*",
    "central": "cent*, zent*, sent*, santral, cn, c, z, ośrodkow*, централ*, κεντρικ*, "
    "中枢, 中樞, 중추*",
    "mixed": "mix*, gemischt*, gemengd*, mist*, mx, m, bland*, mieszan*, smíšen*, mikst, "
    "seka*, kevert, смешан*, μικτ*, 混合, 혼합*",
    # Marks that may name the apnea which caused them.
    "sequel": "arousal*, desat*, dessat*, entsättigung*, snore, snoring, schnarch*, ronflement*, "
    "microéveil*, micro éveil*, microdespertar*, weckreaktion*, десатурац*",
    "other_mark": "lights off, lights on, rera, flow limitation, periodic breathing, "
    "cheyne stokes, body event, plm, lm, leg movement, limb movement, movement, position, supine, "
    "prone, left, right, upright, artifact, artefact, bradycardia, tachycardia, spindle, mcap",
    # Stages: a whole name.
    "wake": "w, wk, wake, awake, wakefulness, wach, éveil, éveillé, veille, vigilia, despierto, "
    "veglia, sveglio, acordado, wakker, waak, vaken, våken, vågen, valve, czuwanie, bdění, "
    "uyanık, бодрствование, 清醒, 清醒期, 覚醒, 각성",
    "light": "light, core, leicht, leichtschlaf, léger, ligero, leggero, leve, 浅睡",
    "deep": "deep, sws, slow wave, tief, tiefschlaf, profond, profundo, profondo, 深睡",
    "rem": "r, rem, paradoxical, paradoxal, mor, remschlaf, 快速眼动, レム",
    "nrem": "nrem, non rem, nonrem, nr, nmor, ノンレム",
    "sleep": "sleep, asleep, sleeping, schlaf, sommeil, sueño, dormido, sonno, sono, slaap, sömn, "
    "søvn, uni, spánek, uyku, сон, 睡眠, 수면",
    "unscored": "u, m, mt, a, l, uns, unscored, unstaged, not scored, no stage, unknown, n a, "
    "art, artifact, artefact, artefakt, artefacto, artefatto, bewegung, mouvement, movimiento",
    # Channels: found anywhere in a label. Their English words are with the channels' rules.
    "airflow": "fluss, atemfluss, luftfluss, atemstrom, luftstrom, flux, débit, flujo, fluxo, "
    "flusso, luchtstroom, ademstroom, flöde, luftflöde, luftstrøm, virtaus, ilmavirta*, "
    "przepływ, průtok, áramlás, légáramlás, akım, akımı, akış, akışı, aliran, поток*, потік, "
    "ροή, 气流, 氣流, 気流, フロー, 기류, 호흡기류",
    "nasal": "nasal*, nase, nez, nariz, naso, neus, nenä*, nosow*, burun, назальн*, носов*, "
    "ρινικ*, 鼻, 비강",
    "thermal": "termist*, termo, termopar, termocopp*, termoelem*, termic*, termisk*, "
    "термист*, термо*, терміст*, θερμ*, "
    "bucconasal*, naso buccal*, nasobuccal*, ротонос*, 热敏, 熱敏, 口鼻, サーミスタ, 서미스터",
    "cannula": "canule, lunette*, kanüle, nasenkanüle, nasenbrille, staudruck, nasendruck, "
    "neusdruk, neusbril, kanyl*, kaniula, kanül, nästryck, nesetrykk, næsetryk, nenäpaine, "
    "канюл*, 鼻压, 鼻壓, 鼻圧, カニューレ, 캐뉼라, 비강압*",
    "pressure": "pressure, druck, pression, presión, pressione, pressão, druk, tryck, trykk, "
    "tryk, paine, ciśnienie, tlak, nyomás, presiune, basınç, basıncı, давлени*, тиск, πίεση, "
    "压力, 壓力, 圧力, 압력",
    "mask_pressure": "maskendruck, therapiedruck, pression masque, pression du masque, "
    "presión mascarilla, pressione maschera, pressão máscara, maskerdruk, masktryck, 面罩压, "
    "マスク圧",
    "chest": "tórax, torace, torac*, toraks, brust*, poitrine, pecho, peito, borst*, bröst*, "
    "bryst*, rinta*, klatka*, hrudník, mellkas, göğüs, груд*, θώρακ*, 胸, 흉부, 가슴",
    "abdomen": "addom*, bauch*, ventre, vientre, buik*, buk, mage, mave, vatsa*, brzuch*, "
    "břicho, karın, живот*, брюш*, черев*, κοιλι*, 腹, 복부",
    "effort": "esfuerzo, esforço, sforzo, anstrengung, atemanstrengung, inspanning, sangle*, "
    "ceinture, gurt, atemgurt, усили*, 努力",
    "sum": "summe, somme, suma, soma, somma, summa, сумма",
    "breathing": "breathing, atmung, respiración, respiração, respiro, respirazione, "
    "ademhaling, andning, hengitys, oddech, dýchání, solunum, дыхание, αναπνοή, 呼吸, 호흡",
    "snoring": "schnarch*, ronfl*, ronquido*, ronco*, russ*, snurk*, snark*, kuorsau*, "
    "chrapani*, chrápání, horkol*, horlama, sforăit, храп*, хропіння, ροχαλ*, 鼾, いびき, 코골이",
    "position": "position, lage, körperlage, posición, posizione, posição, postura, positie, "
    "houding, läge, kroppsläge, stilling, asento, pozycja, poloha, pozisyon, положение, позиция, "
    "θέση, 体位, 體位, 체위, 자세",
    "leak": "leck*, fuite*, fuga*, perdit*, vazamento, lek, lekkage, läckage, утечк*, 漏气, リーク",
    "pulse_wave": "plesmo, pletis*, pletys*, pulswelle, pulskurve, onde de pouls, onda de pulso, "
    "плетизм*, фпг, 脉搏波, 脈波, 맥파",
    "ecg": "экг, екг, ηκγ, 心电, 心電, 심전도",
    "eeg": "ээг, еег, ηεγ, 脑电, 腦電, 脳波, 뇌파",
    "status": "état, estado, stato, statut, qualität, qualité, calidad, qualità, qualidade, "
    "kwaliteit, kvalitet, статус, качество, 状态, 状態, 상태",
    # Columns: a whole header.
    "time": "time, zeit, uhrzeit, heure, temps, hora, tiempo, horário, ora, orario, tempo, tijd, "
    "tid, aika, czas, godzina, čas, idő, timp, zaman, saat, waktu, время, час, ώρα, χρόνος, "
    "时间, 時間, 時刻, 시간",
    "spo2": "oxygen level, sauerstoff, sauerstoffgehalt, sauerstoffsättigung, niveau d'oxygène, "
    "taux d'oxygène, oxygène, nivel de oxígeno, oxígeno, livello di ossigeno, ossigeno, "
    "nível de oxigênio, oxigênio, zuurstof, zuurstofniveau, syrenivå, iltniveau, happitaso, "
    "poziom tlenu, hladina kyslíku, oxigénszint, nivel de oxigen, nivelul de oxigen, "
    "nivel oxigen, oksijen seviyesi, уровень кислорода, сатурация, 血氧, 血氧饱和度, 血氧飽和度, "
    "酸素レベル, 酸素飽和度, 血中酸素, 산소포화도",
    "pulse": "pulse rate, pulsfrequenz, herzfrequenz, pouls, fréquence du pouls, "
    "fréquence cardiaque, frecuencia del pulso, frecuencia de pulso, frecuencia cardíaca, "
    "frequenza del polso, frequenza cardiaca, polso, frequência de pulso, frequência cardíaca, "
    "hartslag, polsslag, syke, pulssi, tętno, tepová frekvence, pulzus, rata pulsului, "
    "frecvența pulsului, nabız, пульс, частота пульса, 脉率, 脈率, 心率, 脈拍, "
    "脈拍数, 맥박, 맥박수",
    "onset": "onset, start, begin, onset time, start time, begin time, event start, event onset, "
    "window start, epoch start, onset sample, start sample, recording onset, from, beginn, "
    "startzeit, anfang, anfangszeit, début, heure de début, inicio, hora de inicio, "
    "hora inicial, tiempo de inicio, inizio, ora di inizio, ora inizio, starttijd, begintijd, "
    "starttid, starttidspunkt, alkuaika, aloitusaika, początek, czas rozpoczęcia, začátek, "
    "başlangıç, başlangıç zamanı, начало, время начала, 开始时间, 開始時間, 開始時刻, 시작 시간",
    "end": "end, stop, end time, stop time, event end, end sample, offset, to, ende, endzeit, "
    "fin, heure de fin, hora de fin, hora final, hora de finalización, fine, ora di fine, "
    "ora fine, fim, hora de fim, hora de término, eindtijd, sluttid, loppuaika, koniec, "
    "czas zakończenia, konec, bitiş, bitiş zamanı, конец, время окончания, 结束时间, 終了時間, "
    "終了時刻, 종료 시간",
    "duration": "duration, dur, length, event duration, dauer, durée, duración, duur, durata, "
    "duração, varaktighet, varighed, varighet, kesto, czas trwania, trvání, süre, длительность, "
    "продолжительность, 持续时间, 持続時間, 지속 시간",
    "event": "event, event type, event name, event concept, kind, type, name, annotation, "
    "annotations, description, label, trial type, class, text, subtype, ereignis, typ, evento, "
    "tipo, événement, gebeurtenis, händelse, hændelse, hendelse, tapahtuma, zdarzenie, událost, "
    "olay, событие, 事件, イベント, 이벤트",
    "stage": "stage, stages, sleep stage, sleep stages, hypnogram, stadium, "
    "schlafstadium, stade, stade de sommeil, estadio, etapa, fase del sueño, stadio, "
    "fase del sonno, estágio, slaapstadium, sömnstadium, søvnstadie, стадия, стадия сна, "
    "睡眠分期, 睡眠段階, 수면 단계",
}
_UNSPACED_SCRIPTS = "\u3040"  # kana and Chinese characters begin here


def plain(text: str) -> str:
    """Lower case, without accents, and with single spaces for punctuation."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


@cache
def keys_for(meaning: str) -> tuple[str, ...]:
    """To compare with a header's `key`; the likeliest first."""
    return tuple(key_of(word) for word in _WORDS[meaning].split(", "))


@cache
def pattern_for(meaning: str) -> str:
    """A regular expression for any of the words, in `plain` text."""

    def pattern(word: str) -> str:
        spelled = plain(word)
        if spelled >= _UNSPACED_SCRIPTS:
            return spelled
        return rf"\b{spelled}" + (r"\w*" if word.endswith("*") else r"\b")

    longest_first = sorted(_WORDS[meaning].split(", "), key=len, reverse=True)
    return f"(?:{'|'.join(map(pattern, longest_first))})"

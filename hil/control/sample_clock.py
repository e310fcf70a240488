"""The sample clock: maps seconds of data to the host's clock, and tells late data from lost data."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from hil.core.arrival_line import Point, lowest_slope
from hil.core.events import Objection
from hil.core.mailbox import Mailbox
from hil.core.stream import UNKNOWN_LOSS, Packet

_BIN_S = 0.5  # the earliest arrival of each bin holds the line up
_BINS = 60
_LOCK_BINS = 4
_RELOCK_BINS = 2
_SLACK_S = 0.003  # lateness that is forgiven on top of the stream's usual jitter
_STEP_S = 0.0015  # the smallest lasting lateness that is taken for lost samples
_UNLOCKED_STEP_S = 0.008
_CONFIRM_S = 0.4
_STALE_NOTICE_S = 0.25
_LASTING = (
    ", for good, yet the stamps show no loss. If the delay has changed, calibrate again; "
    "if samples were lost, disarm and arm to go on"
)


class Gap(NamedTuple):
    onset_s: float
    lost_s: float


@dataclass(slots=True)
class _Block:
    start_s: float
    newest_s: float
    arrival: float
    stamp_offset: float


class SampleClock:
    def __init__(self, rate_hz: float) -> None:
        self._sample_s = 1 / rate_hz
        self._offset, self.slope = math.nan, 1.0
        self.locked = False
        self.block_s = 0.0  # the length of block to expect
        self.sent_block_s = 0.0  # the amplifier's own; a busy host reads some in twos
        self.jitter_s = 0.0  # nine blocks in ten are no later than this
        self.lateness_s = 0.0  # of the newest packet
        self.arrival = 0.0
        self.gap: Gap | None = None  # found with the newest packet
        self.punctual, self._told_stale = True, False
        self.objection: Objection | None = Objection("clock_unlocked")
        self._tolerance_s, self._typical_s = _SLACK_S, 0.0
        self._stamp_noise_s = math.nan
        self.news = Mailbox[str]()  # warnings for the operator
        self._block: _Block | None = None  # packets that come together are parts of one block
        self._began = 0.0  # when its first part came
        self._usual: deque[_Block] = deque(maxlen=256)
        self._late_run: deque[_Block] = deque()
        self._late_from_s = 0.0
        self._bins: deque[Point] = deque(maxlen=_BINS)
        self._bin: list[Point] = []
        self._doubt_since = math.inf
        self._slope_bins = 0  # how many bins the slope rests on
        self.delayed = False  # the data keep coming later than before, though none are missing

    def host_time(self, data_s: float) -> float:
        """When the sample at this time arrives, if nothing holds it up."""
        return self._offset + data_s * self.slope

    def data_time(self, host_time: float) -> float:
        return (host_time - self._offset) / self.slope

    @property
    def fresh_s(self) -> float:
        """The greatest age at which a sample still counts as fresh."""
        return self.block_s + self._tolerance_s + 0.05

    def observe(self, start_s: float, newest_s: float, packet: Packet) -> Gap | None:
        arrival, last, gap = packet.arrival, self._block, None
        if last is None or packet.lost == UNKNOWN_LOSS:
            if last:  # a recording plays on without a pause, so there only its stamps tell how much is missing
                late, jump = arrival - self.host_time(newest_s), packet.stamp - newest_s - last.stamp_offset
                gap = Gap(start_s, max(0.0, late, jump if late < self._sample_s else 0.0))
            self._restart(arrival - newest_s * self.slope)
        elif packet.lost:
            gap = Gap(start_s, packet.lost * self._sample_s)
            self._skip(gap.lost_s * self.slope)
        elif (
            arrival < last.arrival + (newest_s - start_s + self._sample_s) / 4
            or arrival < self._began + self.block_s / 4
        ):
            start_s = last.start_s
        else:
            gap = self._account_for(last)
        if last is None or start_s != last.start_s:
            self._began = arrival
        self._block = _Block(start_s, newest_s, arrival, packet.stamp - newest_s)
        late = arrival - self._offset - newest_s * self.slope
        if late < 0:
            self._offset += late
            if self.locked and late < -_SLACK_S - self._typical_s:
                self._moved(late)
            late = 0.0
        self._judge(late, self._block)
        self.arrival, self.gap = arrival, gap
        return gap

    def refit(self) -> None:
        """Upkeep that can wait until any pulse has been written."""
        self._fit_line()
        stale = self.objection is not None and self.objection.reason == "stale"
        if stale and not self._told_stale and (self.lateness_s > _STALE_NOTICE_S or self.delayed):
            self.news.append(f"Withholding: {self.objection}.")
            self._told_stale = True
        self._told_stale = self._told_stale and stale

    def _fit_line(self) -> None:
        if not self._bin or self._bin[-1][0] - self._bin[0][0] < _BIN_S - self.block_s:
            return
        self._bins.append(min(self._bin, key=lambda point: point[1] - point[0] * self.slope))
        self._bin.clear()
        if len(self._bins) >= max(_LOCK_BINS, min(self._slope_bins, 20)):
            self.slope, self._slope_bins = lowest_slope(self._bins), len(self._bins)
        heights = [arrival - data_s * self.slope for data_s, arrival in self._bins]
        self._offset = min(heights)
        # A step that hides in the jitter of single blocks still shows in their earliest arrivals.
        risen = min(heights[-_LOCK_BINS:]) - self._offset
        if self.locked and risen > _SLACK_S + self._typical_s * self.block_s / 0.08:  # fewer blocks, more chance
            self._offset += risen
            self._moved(risen)
            return
        if len(self._usual) >= 8 or not self._slope_bins:
            self._learn_jitter()
        if not self.locked and self._slope_bins and len(heights) >= _RELOCK_BINS:
            self.locked = max(heights) - self._offset < _SLACK_S + min(self._typical_s, 0.01)
            if not self.locked:  # the oldest arrivals belong to another line
                self._bins.popleft()
                self._slope_bins = min(self._slope_bins, len(self._bins)) if self._slope_bins < 8 else 20
                self._usual.clear()

    def accept_delay(self) -> None:
        """The operator has armed again, knowing that the data come later than they did."""
        if self.delayed:
            self._restart(self._offset + self.lateness_s)

    def _moved(self, seconds: float) -> None:
        self.news.append(
            f"The data now arrive {abs(1000 * seconds):.0f} ms {'later' if seconds > 0 else 'earlier'} than before. "
            "If the set-up has changed, the loop delay is wrong by as much: calibrate again."
        )
        self._restart(self._offset)

    def _learn_jitter(self) -> None:
        if not self._usual:
            return
        offset, slope, count = self._offset, self.slope, len(self._usual)
        lateness = sorted([block.arrival - offset - block.newest_s * slope for block in self._usual])
        lengths_s = sorted([block.newest_s - block.start_s + self._sample_s for block in self._usual])
        self.sent_block_s, self.block_s = lengths_s[count // 4], lengths_s[count * 3 // 4]
        self._typical_s = max(0.0, lateness[count // 2])
        self.jitter_s = min(max(0.0, lateness[count * 9 // 10]), self.block_s + 0.025)
        self._tolerance_s = _SLACK_S + 2 * self.jitter_s
        recent = [block.stamp_offset for block in list(self._usual)[-33:]]
        steps = sorted(abs(after - before) for before, after in pairwise(recent)) or [math.nan]
        self._stamp_noise_s = _STEP_S + 2 * steps[len(steps) * 9 // 10]

    def _judge(self, late: float, block: _Block) -> None:
        arrival = block.arrival
        suspect = late > _STEP_S and (
            self._stamps_show_loss(block, late) or (len(self._late_run) >= 3 and late > self._typical_s + _STEP_S)
        )
        self.lateness_s, self.punctual = late, late <= self._tolerance_s and not suspect
        self.objection = None if self.locked else Objection("clock_unlocked")
        if self.punctual:
            self._doubt_since = math.inf
            return
        # The first part of a block looks late until the rest comes, a moment after.
        self._doubt_since = min(self._doubt_since, arrival)
        if self.locked and (late > self.block_s + self._tolerance_s or arrival > self._doubt_since + self.block_s / 2):
            lasting = _LASTING if self.delayed else ""
            self.objection = Objection("stale", f"by {1000 * late:.0f} ms{lasting}")

    def _account_for(self, block: _Block) -> Gap | None:
        run = self._late_run
        late = self._lateness(block)
        if late <= self._usual_lateness_s() and not (late > _STEP_S and self._stamps_show_loss(block, late)):
            if run:
                if run[0].start_s == self._late_from_s:  # a hiccup, which is part of the usual jitter
                    self._usual.extend(run)
                run.clear()
            self.delayed = False
            self._usual.append(block)
            self._bin.append((block.newest_s, block.arrival))
            return None
        if not run:
            self._late_from_s = block.start_s
        run.append(block)
        if block.newest_s - run[0].start_s < _CONFIRM_S or len(run) < (
            12 if self.lateness_s <= self._tolerance_s else 4
        ):
            return None
        return self._explain_lateness()

    def _stamps_show_loss(self, block: _Block, late: float) -> bool:
        """They have jumped ahead, and the block is late enough for that to be true."""
        jump = block.stamp_offset - self._usual[-1].stamp_offset if self._usual else 0.0
        return self._stamp_noise_s < jump < late + _STEP_S

    def _usual_lateness_s(self) -> float:
        if self.locked:
            return self._typical_s + _STEP_S
        # The line is not known yet, so only a plain step up from the last few blocks stands out.
        recent = [self._lateness(self._usual[-back]) for back in range(1, min(len(self._usual), 8) + 1)]
        return median(recent) + _UNLOCKED_STEP_S if len(recent) >= 3 else math.inf

    def _explain_lateness(self) -> Gap | None:
        """Blocks have been late for a while: a backlog draining, lost samples, or a longer delay."""
        run = list(self._late_run)
        half = len(run) // 2
        before, step = min(map(self._lateness, run[:half])), min(map(self._lateness, run[half:]))
        for _ in range(half):
            self._late_run.popleft()
        if before - step > _STEP_S + self._typical_s:
            return None
        known = [block.stamp_offset for block in list(self._usual)[-9:]] or [math.nan]
        moved = median(block.stamp_offset for block in run) - median(known)
        if not abs(moved) < step / 2:
            self._restart(self._offset + step)
            return Gap(self._late_from_s, step)
        self.delayed = self.locked and step > _SLACK_S
        if not self.delayed:  # a busy host, or drift: the line will follow if it lasts
            self._usual.extend(run[:half])
            self._bin.extend((block.newest_s, block.arrival) for block in run[:half])
        return None

    def _lateness(self, block: _Block) -> float:
        return block.arrival - self.host_time(block.newest_s)

    def _skip(self, seconds: float) -> None:
        """A counter told exactly how much was lost, so the line only moves."""
        self._offset += seconds
        self._bins = deque(((data_s, arrival + seconds) for data_s, arrival in self._bins), _BINS)
        for history in (self._bin, self._usual, self._late_run):
            history.clear()

    def _restart(self, offset: float) -> None:
        self._offset, self.locked, self.delayed = offset, False, False
        for history in (self._bins, self._bin, self._usual, self._late_run):
            history.clear()

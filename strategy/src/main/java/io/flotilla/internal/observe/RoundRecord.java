package io.flotilla.internal.observe;

import java.time.Duration;
import java.util.List;

/**
 * One finished round. The public {@code Round} says what the other figures mean.
 *
 * @param blockedTime for how long rounds have held training up since the round before
 */
public record RoundRecord(
    long step,
    int interval,
    long bytesSent,
    Duration waitTime,
    Duration transferTime,
    Duration blockedTime,
    int slowestRank,
    double drift,
    long retransmits,
    int generation,
    List<Integer> ranks) {}

package io.flotilla.internal.observe;

import java.time.Duration;
import java.util.List;

/** One finished round. The public {@code Round} says what each figure means. */
public record RoundRecord(
    long step,
    int interval,
    long bytesSent,
    Duration waitTime,
    Duration transferTime,
    int slowestRank,
    double drift,
    long retransmits,
    int generation,
    List<Integer> ranks) {}

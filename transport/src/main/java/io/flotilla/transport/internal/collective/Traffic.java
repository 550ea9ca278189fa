package io.flotilla.transport.internal.collective;

import java.nio.ByteBuffer;

/**
 * What the messages of one attempt at a round have in common, and their headers.
 *
 * <p>Every message starts with sixteen bytes: a sequence number, two flags, the slowest worker that
 * its sender knows of, and a label that is the collective's to use. The first of an attempt on each
 * link adds the attempt's tag, by which the remains of abandoned attempts are told from messages
 * that have merely come early.
 */
public final class Traffic {
  static final int HEADER = 16;
  static final int TAG = 32;
  static final int FIRST = 0x8000;
  static final int NON_FINITE = 0x4000;
  static final int SEQUENCE = 0x3FFF;

  /**
   * Lets the thread rest, and ends the attempt by throwing if a change in the group has made it
   * void.
   */
  public interface Pacer {
    /**
     * Is called on every turn of a collective's loop.
     *
     * @param awaited the rank that the loop is waiting for, if it made no progress
     */
    void pace(boolean progressed, int awaited);
  }

  /** The peer's step or model fingerprint differs from ours in the same round. */
  public static final class Mismatch extends RuntimeException {
    private static final long serialVersionUID = 1;

    /** The peer's rank. */
    public final int rank;

    /** The peer's step or fingerprint. */
    public final long signature;

    Mismatch(int rank, long signature) {
      this.rank = rank;
      this.signature = signature;
    }
  }

  final Pacer pacer;
  long attempt;
  long bytesSent;
  long bytesToOtherHosts;
  boolean nonFinite;
  private long round;
  private int generation;
  private int absent;
  private int absentHash;
  private long signature;
  private int slowestRank;
  private float slowestSeconds;

  /** Makes the traffic of one communicator. */
  public Traffic(Pacer pacer) {
    this.pacer = pacer;
  }

  /** Starts a round, to which this worker took the given time to come. */
  public void arrive(int rank, long computeNs) {
    slowestRank = rank;
    slowestSeconds = computeNs / 1e9f;
  }

  /**
   * Starts an attempt.
   *
   * @param signature what all workers in the attempt must have alike, such as their step
   */
  public void begin(long round, int generation, int absent, int absentHash, long signature) {
    this.round = round;
    this.generation = generation;
    this.absent = absent;
    this.absentHash = absentHash;
    this.signature = signature;
    attempt++;
    nonFinite = false;
  }

  /** Returns whether the attempt's result holds a NaN or an infinity. */
  public boolean isNonFinite() {
    return nonFinite;
  }

  /** Returns the rank that took longest to come to the round, of those heard from. */
  public int slowestRank() {
    return slowestRank;
  }

  /** Returns the payload bytes sent so far, in all rounds. */
  public long bytesSent() {
    return bytesSent;
  }

  /** Returns those of {@link #bytesSent} that went to other hosts. */
  public long bytesToOtherHosts() {
    return bytesToOtherHosts;
  }

  void writeHeader(ByteBuffer to, int at, int sequence, long label, boolean first) {
    int flags = (first ? FIRST : 0) | (nonFinite ? NON_FINITE : 0);
    to.putShort(at, (short) (flags | (sequence & SEQUENCE)));
    to.putShort(at + 2, (short) slowestRank)
        .putFloat(at + 4, slowestSeconds)
        .putLong(at + 8, label);
    if (first) {
      to.putLong(at + 16, round).putInt(at + 24, generation).putInt(at + 28, absent);
      to.putInt(at + 32, absentHash).putInt(at + 36, 0).putLong(at + 40, signature);
    }
  }

  /** Takes note of what a header says, and returns its label. */
  long readHeader(ByteBuffer from, int at) {
    nonFinite |= (from.getShort(at) & NON_FINITE) != 0;
    int rank = from.getChar(at + 2);
    float seconds = from.getFloat(at + 4);
    if (seconds > slowestSeconds || (seconds == slowestSeconds && rank < slowestRank)) {
      slowestRank = rank;
      slowestSeconds = seconds;
    }
    return from.getLong(at + 8);
  }

  /** Returns below zero for an abandoned attempt, zero for this one, and above for a later one. */
  int compareTag(ByteBuffer from, int at, int rank) {
    int order = Long.compare(from.getLong(at + 16), round);
    order = order != 0 ? order : Integer.compare(from.getInt(at + 24), generation);
    order = order != 0 ? order : Integer.compare(from.getInt(at + 28), absent);
    // If the two ends know of different absent workers, both will learn of them and start again.
    order = order != 0 || from.getInt(at + 32) == absentHash ? order : -1;
    if (order == 0 && from.getLong(at + 40) != signature) {
      throw new Mismatch(rank, from.getLong(at + 40));
    }
    return order;
  }
}

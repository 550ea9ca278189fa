package io.flotilla.transport.internal.membership;

import java.util.List;

/** The loop of a numbered round, which ends when this worker commits to the round's result. */
public abstract class CommittingLoop extends RoundLoop {
  final int communicator;
  final Connectivity connectivity;
  long sequence;
  private long step;
  private int generation;
  private List<Member> newcomers = List.of();

  CommittingLoop(MembershipMonitor membership, int communicator, Connectivity connectivity) {
    super(membership);
    this.communicator = communicator;
    this.connectivity = connectivity;
  }

  /** Returns the sequence number of the round. */
  public final long sequence() {
    return sequence;
  }

  /** Returns the generation in which the round was committed. */
  public final int generation() {
    return generation;
  }

  /** Returns the newcomers that wait for this worker's model, now that the round is committed. */
  public final List<Member> newcomers() {
    return newcomers;
  }

  final void begin(boolean barrier, long step) {
    sequence = membership.rounds().begin(communicator, barrier);
    this.step = step;
  }

  /** Commits, unless the given generation is no longer in force. */
  final boolean commit(int generation) {
    List<Member> waiting = membership.rounds().commit(communicator, sequence, generation, step);
    if (waiting == null) {
      return false;
    }
    this.generation = generation;
    newcomers = waiting;
    return true;
  }
}

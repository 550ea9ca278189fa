package io.flotilla.transport.internal.membership;

import java.util.ArrayList;
import java.util.List;

/**
 * Runs a round with a worker's neighbours. It is never repeated, because no two workers need the
 * same result. A neighbour that drops out is cut from the round, and the rest goes on.
 */
public final class GossipLoop extends CommittingLoop {
  /** The data's side of a round. */
  public interface Mixer {
    /** Starts a round with no partner yet. */
    void begin(long sequence);

    /** Adds the member that holds one of the ranks given to {@link #start}, by its index there. */
    void add(int index, Member partner);

    /** Goes on without a partner. They are counted in the order in which they were added. */
    void cut(int partner);

    /** Computes the result. It is called until it returns true. */
    boolean mix();
  }

  private enum Phase {
    CHOOSING,
    MIXING,
    COMMITTING
  }

  private final Mixer mixer;
  private final List<Member> partners = new ArrayList<>();
  private int[] ranks = {};
  private Phase phase = Phase.CHOOSING;

  /** Makes the loop of one communicator. */
  public GossipLoop(
      MembershipMonitor membership, int communicator, Connectivity connectivity, Mixer mixer) {
    super(membership, communicator, connectivity);
    this.mixer = mixer;
  }

  /** Starts the next round, with those of the given ranks that take part in it. */
  public void start(long step, int[] ranks) {
    begin(false, step);
    this.ranks = ranks;
    phase = Phase.CHOOSING;
  }

  @Override
  public Turn advance() {
    if (phase == Phase.MIXING) {
      if (!mayContinue() || !mixer.mix()) {
        return Turn.WAITING;
      }
      phase = Phase.COMMITTING;
      return Turn.MOVED;
    }
    int generation = membership.rounds().generationInForce();
    if (generation < 0) {
      return Turn.WAITING;
    }
    connectivity.check(generation);
    if (phase == Phase.COMMITTING) {
      return commit(generation) ? Turn.DONE : Turn.MOVED;
    }
    choosePartners();
    phase = Phase.MIXING;
    return Turn.MOVED;
  }

  @Override
  boolean isAttemptValid() {
    membership.checkRunning();
    for (int i = 0; i < partners.size(); i++) {
      Member partner = partners.get(i);
      if (!partner.equals(membership.rounds().partner(communicator, sequence, partner.rank()))) {
        mixer.cut(i);
      }
    }
    return true;
  }

  private void choosePartners() {
    connectivity.checkAbsences(communicator, sequence);
    beginAttempt();
    partners.clear();
    mixer.begin(sequence);
    for (int i = 0; i < ranks.length; i++) {
      Member partner = membership.rounds().partner(communicator, sequence, ranks[i]);
      if (partner != null) {
        partners.add(partner);
        mixer.add(i, partner);
      }
    }
  }
}

package io.flotilla.transport.internal.membership;

/**
 * Runs a round that all workers take part in, and repeats it whenever its participants change.
 *
 * <p>In an elastic job a worker confirms that all have the result before it commits. So if any
 * survivor has committed a round, every survivor has that result, and commits it too.
 */
public final class AllReduceLoop extends CommittingLoop {
  /**
   * The data's side of an attempt. A step that returns false is called again at the next turn, as
   * the simulation's are. A worker's steps block instead, and return true. When {@link
   * #mayContinue} turns false they end by throwing, and whoever turns the loop catches that. The
   * next turn then begins a new attempt.
   */
  public interface Collectives {
    /** Starts an attempt from the round's unchanged inputs. */
    void begin(long sequence, Participants participants);

    /** Computes the result. */
    boolean exchange();

    /** Learns that every participant has computed the result. */
    boolean confirm();

    /** Sends whatever the others still need of this worker. */
    boolean flush();
  }

  private enum Phase {
    CHOOSING,
    EXCHANGING,
    CONFIRMING,
    FLUSHING,
    COMMITTING
  }

  private final Collectives collectives;
  private Phase phase = Phase.CHOOSING;
  private Participants participants = Participants.nobody(-1);

  /** Makes the loop of one communicator. */
  public AllReduceLoop(
      MembershipMonitor membership,
      int communicator,
      Connectivity connectivity,
      Collectives collectives) {
    super(membership, communicator, connectivity);
    this.collectives = collectives;
  }

  /** Starts the next round, or the next barrier. */
  public void start(boolean barrier, long step) {
    begin(barrier, step);
    phase = Phase.CHOOSING;
  }

  @Override
  public Turn advance() {
    return switch (phase) {
      case CHOOSING -> chooseParticipants();
      case COMMITTING -> commit(participants.generation()) ? Turn.DONE : moveTo(Phase.CHOOSING);
      default -> mayContinue() ? moveData() : moveTo(Phase.CHOOSING);
    };
  }

  @Override
  boolean isAttemptValid() {
    return participants.equals(membership.rounds().participants(communicator, sequence));
  }

  private Turn chooseParticipants() {
    Participants chosen = membership.rounds().participants(communicator, sequence);
    if (chosen == null) {
      return Turn.WAITING;
    }
    participants = chosen;
    connectivity.check(chosen.generation());
    if (chosen.present().isEmpty()) {
      // A survivor has committed this round, so the result of our last attempt stands.
      return moveTo(Phase.COMMITTING);
    }
    beginAttempt();
    collectives.begin(sequence, chosen);
    return moveTo(Phase.EXCHANGING);
  }

  private Turn moveData() {
    if (phase == Phase.EXCHANGING && collectives.exchange()) {
      return moveTo(membership.rules().isElastic() ? Phase.CONFIRMING : Phase.FLUSHING);
    } else if (phase == Phase.CONFIRMING && collectives.confirm()) {
      return moveTo(Phase.FLUSHING);
    } else if (phase == Phase.FLUSHING && collectives.flush()) {
      return moveTo(Phase.COMMITTING);
    }
    return Turn.WAITING;
  }

  private Turn moveTo(Phase next) {
    phase = next;
    return Turn.MOVED;
  }
}

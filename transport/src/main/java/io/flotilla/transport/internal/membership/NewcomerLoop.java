package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import java.util.function.LongSupplier;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Asks a running group for admission, as often as it takes for a donor to send the model. */
public final class NewcomerLoop extends RoundLoop {
  private enum Phase {
    ASKING,
    RECEIVING,
    COMMITTING
  }

  private final LongSupplier clockNs;
  private final Predicate<Admission> receive;
  private @Nullable Admission admission;
  private Phase phase = Phase.ASKING;

  /**
   * Makes the loop of a worker that has no model yet.
   *
   * @param receive takes the model from the donor. It is called until it returns true.
   */
  public NewcomerLoop(
      MembershipMonitor membership, LongSupplier clockNs, Predicate<Admission> receive) {
    super(membership);
    this.clockNs = clockNs;
    this.receive = receive;
  }

  /** Returns how this worker came in, once the loop is done. */
  public Admission admission() {
    return requireNonNull(admission);
  }

  @Override
  public Turn advance() {
    return switch (phase) {
      case ASKING -> ask();
      case RECEIVING -> mayContinue() ? receiveModel() : moveTo(Phase.ASKING);
      case COMMITTING -> membership.rounds().commit(admission()) ? Turn.DONE : moveTo(Phase.ASKING);
    };
  }

  @Override
  boolean isAttemptValid() {
    return admission().equals(membership.rounds().admission(clockNs.getAsLong()));
  }

  private Turn ask() {
    admission = membership.rounds().admission(clockNs.getAsLong());
    beginAttempt();
    return admission == null ? Turn.WAITING : moveTo(Phase.RECEIVING);
  }

  private Turn receiveModel() {
    return receive.test(admission()) ? moveTo(Phase.COMMITTING) : Turn.WAITING;
  }

  private Turn moveTo(Phase next) {
    phase = next;
    return Turn.MOVED;
  }
}

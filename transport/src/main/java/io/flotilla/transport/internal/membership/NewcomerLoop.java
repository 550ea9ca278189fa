package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import java.util.function.LongSupplier;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Asks a running group for admission, as often as it takes for a donor to send the model. */
public final class NewcomerLoop extends RoundLoop {
  private final LongSupplier clockNs;
  private final Predicate<Admission> receive;
  private @Nullable Admission admission;
  private boolean received;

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
    if (admission == null) {
      admission = membership.admission(clockNs.getAsLong());
      received = false;
      beginAttempt();
      return admission == null ? Turn.WAITING : Turn.MOVED;
    }
    if (!received && mayContinue()) {
      received = receive.test(admission);
      return received ? Turn.MOVED : Turn.WAITING;
    }
    if (received && membership.commit(admission)) {
      return Turn.DONE;
    }
    admission = null;
    return Turn.MOVED;
  }

  @Override
  boolean isAttemptValid() {
    return admission().equals(membership.admission(clockNs.getAsLong()));
  }
}

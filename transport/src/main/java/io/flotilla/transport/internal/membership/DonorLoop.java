package io.flotilla.transport.internal.membership;

import java.util.function.BooleanSupplier;

/**
 * Sends the model to the newcomers after a round. It gives up if the group changes meanwhile,
 * because the next generation admits them anew.
 */
public final class DonorLoop extends RoundLoop {
  private final int generation;
  private final BooleanSupplier send;

  /**
   * Makes the loop that follows a committed round.
   *
   * @param send is called until it returns true
   */
  public DonorLoop(MembershipMonitor membership, CommittingLoop round, BooleanSupplier send) {
    super(membership);
    generation = round.generation();
    this.send = send;
  }

  @Override
  public Turn advance() {
    return !mayContinue() || send.getAsBoolean() ? Turn.DONE : Turn.WAITING;
  }

  @Override
  boolean isAttemptValid() {
    return membership.rounds().generationInForce() == generation;
  }
}

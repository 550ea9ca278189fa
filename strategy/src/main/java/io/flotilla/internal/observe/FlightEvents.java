package io.flotilla.internal.observe;

import java.util.Collection;
import java.util.List;
import jdk.jfr.Category;
import jdk.jfr.DataAmount;
import jdk.jfr.Event;
import jdk.jfr.FlightRecorder;
import jdk.jfr.Label;
import jdk.jfr.Name;
import jdk.jfr.StackTrace;
import jdk.jfr.Timespan;

/** Rounds and changes of membership as Java Flight Recorder events. */
public final class FlightEvents implements Sink {
  /** A trimmed runtime may lack the module, and then none of its classes must be loaded. */
  private static final boolean PRESENT = ModuleLayer.boot().findModule("jdk.jfr").isPresent();

  private final int rank;

  /** Records the events of one worker. */
  public FlightEvents(int rank) {
    this.rank = rank;
  }

  @Name("io.flotilla.Round")
  @Label("Round")
  @Category("Flotilla")
  @StackTrace(false)
  static final class RoundEvent extends Event {
    int rank;
    long step;
    int interval;
    @DataAmount long bytesSent;
    @Timespan long waitTime;
    @Timespan long transferTime;
    int slowestRank;
    double drift;
    long retransmits;
    int generation;
    int workers;
  }

  @Name("io.flotilla.Membership")
  @Label("Membership change")
  @Category("Flotilla")
  @StackTrace(false)
  static final class MembershipEvent extends Event {
    int rank;
    int generation;
    String ranks = "";
  }

  @Override
  public boolean wantsDrift() {
    return isStarted() && new RoundEvent().isEnabled();
  }

  @Override
  public void onRound(RoundRecord round) {
    if (wantsDrift()) {
      RoundEvent event = new RoundEvent();
      event.rank = rank;
      event.step = round.step();
      event.interval = round.interval();
      event.bytesSent = round.bytesSent();
      event.waitTime = round.waitTime().toNanos();
      event.transferTime = round.transferTime().toNanos();
      event.slowestRank = round.slowestRank();
      event.drift = round.drift();
      event.retransmits = round.retransmits();
      event.generation = round.generation();
      event.workers = round.ranks().size();
      event.commit();
    }
  }

  @Override
  public void onMembershipChange(int generation, List<Integer> ranks, Collection<String> losses) {
    if (isStarted()) {
      MembershipEvent event = new MembershipEvent();
      event.rank = rank;
      event.generation = generation;
      event.ranks = ranks.toString();
      event.commit();
    }
  }

  private static boolean isStarted() {
    return PRESENT && FlightRecorder.isInitialized();
  }
}

package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;

import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Simulation.Event;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class MembershipTest {
  private static final int QUICK_SEEDS = 200;

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void noScheduleOfFaultsHangsTheJobOrSplitsIt(boolean gossip) {
    simulate(0, QUICK_SEEDS, gossip);
  }

  /** For more, set -Dsimulation.seeds=100000. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  @Tag("slow")
  @Timeout(value = 1, unit = TimeUnit.HOURS)
  void norDoesAnyOfManyMore(boolean gossip) {
    simulate(QUICK_SEEDS, Long.getLong("simulation.seeds", 1000), gossip);
  }

  private static void simulate(long first, long end, boolean gossip) {
    Set<Event> seen = EnumSet.noneOf(Event.class);
    for (long seed = first; seed < end; seed++) {
      Simulation simulation = new Simulation(seed, gossip);
      assertThatCode(simulation::run).as("seed %d", seed).doesNotThrowAnyException();
      seen.addAll(simulation.seen);
    }
    assertThat(seen)
        .contains(
            Event.PAUSE,
            Event.PARTITION,
            Event.REJOIN,
            Event.FAILURE_AFTER_GOODBYE,
            Event.GROWTH,
            Event.ENTRY_AT_A_BARRIER);
    if (gossip) {
      assertThat(seen).contains(Event.NEIGHBOUR_CUT_IN_MID_ROUND, Event.DISCONNECTED_TOPOLOGY);
    } else {
      assertThat(seen).contains(Event.ROUND_THAT_ONLY_SOME_HAD_COMMITTED);
    }
  }

  @Test
  void theRingLeavesEachHostOnce() {
    List<Member> members =
        IntStream.range(0, 4)
            .mapToObj(rank -> new Member(Member.newId(rank, 5), "host" + rank % 2, "", "", ""))
            .toList();
    MembershipMonitor membership =
        new MembershipMonitor(members.get(0), members, new Rules(4, 0, 1), 0, () -> {});
    assertThat(membership.rounds().participants(0, 1).present())
        .extracting(Member::rank)
        .containsExactly(0, 2, 1, 3);
  }

  @Test
  void timeInWhichAWorkerWasStarvedIsNotAnothersSilence() {
    Liveness starved = new Liveness(2, 80, 0);
    Liveness running = new Liveness(2, 80, 0);
    LongStream.rangeClosed(1, 4).forEach(tick -> starved.tick(35 * tick));
    LongStream.rangeClosed(1, 28).forEach(tick -> running.tick(5 * tick));
    assertThat(starved.isSilent(1, 140)).isFalse();
    assertThat(running.isSilent(1, 140)).isTrue();
    LongStream.rangeClosed(5, 9).forEach(tick -> starved.tick(35 * tick));
    assertThat(starved.isSilent(1, 315)).isTrue();
  }

  @Test
  void theLowestRankBreaksATie() {
    List<Member> pair =
        IntStream.range(0, 2)
            .mapToObj(rank -> new Member(Member.newId(rank, 9 - 4 * rank), "", "", "", ""))
            .toList();
    List<Membership> sides =
        pair.stream()
            .map(self -> new Membership(self, pair, new Rules(2, 1, 10), 0, () -> {}))
            .toList();
    for (long now = 1; now <= 11; now++) {
      for (Membership side : sides) {
        assertThat(side.losses()).isEmpty();
        side.tick(now);
      }
    }
    assertThat(sides.get(0).view().generation()).isEqualTo(1);
    assertThat(sides.get(1).halt().reason()).contains("partition", "rank 0 has been silent");
    assertThat(sides.get(1).halt())
        .extracting(Fault::kind, Fault::rank)
        .containsExactly(Kind.SILENT, 0);
  }
}

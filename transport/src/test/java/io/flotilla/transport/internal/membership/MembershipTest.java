package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;

import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

class MembershipTest {
  /** More on demand: -Dsimulation.seeds=100000 -Dsimulation.first=1000. */
  @Test
  @Timeout(value = 1, unit = TimeUnit.HOURS)
  void noScheduleOfFaultsHangsTheJobOrSplitsIt() {
    long first = Long.getLong("simulation.first", 0);
    int[] seen = new int[4];
    for (long seed = first; seed < first + Long.getLong("simulation.seeds", 1000); seed++) {
      Simulation simulation = new Simulation(seed);
      assertThatCode(simulation::run).as("seed %d", seed).doesNotThrowAnyException();
      seen[0] += simulation.lateCommits;
      seen[1] += simulation.rejoins;
      seen[2] += simulation.partitions;
      seen[3] += simulation.pauses;
    }
    assertThat(seen)
        .as("rounds that only some had finished, rejoins, partitions and pauses")
        .doesNotContain(0);
  }

  @Test
  void theLowestRankBreaksATie() {
    List<Member> pair =
        IntStream.range(0, 2)
            .mapToObj(rank -> new Member(Member.newId(rank, 9 - 4 * rank), "", "", "", ""))
            .toList();
    List<Membership> sides =
        pair.stream()
            .map(self -> new Membership(self, pair, new Membership.Rules(2, 1, 10), 0, () -> {}))
            .toList();
    for (long now = 1; now <= 11; now++) {
      for (Membership side : sides) {
        assertThat(side.losses()).isEmpty();
        side.tick(now);
      }
    }
    assertThat(sides.get(0).view().generation()).isEqualTo(1);
    assertThat(sides.get(1).halt()).contains("partition", "rank 0 has been silent");
  }
}

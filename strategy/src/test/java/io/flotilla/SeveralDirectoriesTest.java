package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.checkpoint.Receipt;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collection;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Saves of one step to more than one directory. */
class SeveralDirectoriesTest {
  @TempDir Path directory;

  @Test
  void aSaveToOneDirectoryIsNotTakenForASaveToAnother() throws IOException {
    String log = inTurns(List.of("0 latest", "1 latest", "1 milestones", "0 milestones"));
    assertThat(log).doesNotContain("The checkpoint");
    for (String name : List.of("latest", "milestones")) {
      assertThat(receipts(name)).hasSize(2).allMatch(r -> !r.elsewhere() && r.ranks().size() == 2);
    }
  }

  @Test
  void norIsItWhereOnlyOneWorkerSavesToTheOther() throws IOException {
    String log = inTurns(List.of("1 latest", "0 best", "0 latest"));
    assertThat(log).contains("did not save at that step").doesNotContain("do not share");
    assertThat(receipts("latest")).hasSize(2);
    assertThat(receipts("best"))
        .singleElement()
        .matches(r -> !r.elsewhere() && r.ranks().equals(List.of(0)));
  }

  @Test
  void directoriesThatAreNotSharedAreStillFoundOut() throws IOException {
    String log = inTurns(List.of("0 a0", "0 b0", "1 a1", "1 b1"));
    assertThat(log).contains("do not share");
    for (String name : List.of("a0", "b0", "a1", "b1")) {
      assertThat(receipts(name)).singleElement().matches(Receipt::elsewhere);
    }
  }

  /** Has a rank save to a directory in each turn, once it has heard of the turns before. */
  private String inTurns(List<String> turns) {
    return Together.logged(() ->
        Jobs.run(
            2,
            bench -> {
              LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).build();
              bench.steps(optimizer.minimize(bench.pull(bench.variable("x", 0))), 8);
              for (String turn : turns) {
                if (turn.startsWith(bench.rank + " ")) {
                  new Checkpoints(optimizer, directory.resolve(turn.substring(2)))
                      .save(bench.session());
                }
                // Unlike a barrier, this round carries the news and leaves the checkpoint's
                // name alone.
                optimizer.training.allGather(turn);
              }
              optimizer.synchronize(bench.session());
              return 0;
            }));
  }

  private Collection<Receipt> receipts(String name) throws IOException {
    return Iterables.getOnlyElement(Checkpoint.list(directory.resolve(name))).receipts().values();
  }
}

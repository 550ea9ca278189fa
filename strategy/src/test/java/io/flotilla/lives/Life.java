package io.flotilla.lives;

import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.hash.Hashing;
import io.flotilla.Cheaply;
import io.flotilla.lives.Reference.Moment;
import io.flotilla.lives.Reference.State;
import io.flotilla.lives.Script.Ending;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.IntStream;
import org.tensorflow.proto.ConfigProto;

/** The whole life of a job: a few runs on one set of checkpoints, each held to the reference. */
final class Life {
  /**
   * A checkpoint, with the states that its parts must hold.
   *
   * @param good whether no later run may go back to one before it
   */
  private record Saved(int size, SortedMap<Integer, State> parts, boolean good) {
    List<State> restoredBy(int workers) {
      boolean own = workers == size && parts.size() == size;
      return IntStream.range(0, workers)
          .mapToObj(rank -> own ? parts.get(rank) : State.mean(List.copyOf(parts.values())))
          .toList();
    }
  }

  /** The runs so far, for the message of a failure. */
  final List<Script> scripts = new ArrayList<>();

  final boolean separateDirectories;
  private final Random random;
  private final Path root;
  private final ConfigProto config;
  private final List<Saved> saved = new ArrayList<>();
  private double tolerance = 1e-4;

  Life(long seed, Path root) {
    this.root = root;
    // To optimize their graphs would be most of the time of all lives.
    config = seed % 8 == 0 ? ConfigProto.getDefaultInstance() : Cheaply.UNOPTIMIZED;
    random = new Random(Hashing.murmur3_128().hashLong(seed).asLong());
    separateDirectories = random.nextInt(5) == 0;
  }

  void live() throws InterruptedException {
    int size = random.nextInt(2, 4);
    boolean secondOp = random.nextInt(4) == 0;
    for (int runs = random.nextInt(2, 4); runs > 0; runs--) {
      Script script = Script.draw(random, size, scripts, secondOp);
      scripts.add(script);
      tolerance = script.kind().rounds() ? 3e-2 : tolerance;
      if (!check(script, run(script))) {
        return;
      }
      size = random.nextInt(separateDirectories ? 6 : 2) == 0 ? random.nextInt(1, 4) : size;
    }
  }

  private List<RealWorker> run(Script script) throws InterruptedException {
    String rendezvous = Together.freeAddress();
    List<RealWorker> workers =
        IntStream.range(0, script.size())
            .mapToObj(rank ->
                new RealWorker(
                    script,
                    rank,
                    rendezvous,
                    root.resolve("" + (separateDirectories ? rank : 0)),
                    config))
            .toList();
    workers.forEach(Thread::start);
    for (RealWorker worker : workers) {
      worker.join(60_000);
      assertThat(worker.isAlive()).as("whether a worker hangs").isFalse();
    }
    return workers;
  }

  /** Returns false if the life has ended, because its checkpoints are not where they are needed. */
  private boolean check(Script script, List<RealWorker> workers) {
    if (workers.stream()
        .anyMatch(worker -> String.valueOf(worker.thrown).contains("see different"))) {
      assertThat(separateDirectories).as("whether a restore may be refused").isTrue();
      assertThat(saved).noneMatch(each -> each.good && isRestorableApart(each, script.size()));
      return false;
    }
    List<RealWorker> restored = workers.stream().filter(w -> w.restoredStep != null).toList();
    assertThat(restored).as("restored, but for %s", workers.get(0).thrown).isNotEmpty();
    Reference reference = new Reference(script, checkRestore(script, workers, restored));
    int last = script.steps().size() - 1;
    boolean leaves = script.crashes() || script.ending() == Ending.CLOSES_EARLY;
    for (int phase = 0; phase <= last; phase++) {
      List<Integer> steps = new ArrayList<>(script.steps().get(phase));
      if (phase == last && leaves) {
        steps.set(script.victim(), script.endAfter());
      } else if (phase == last && script.ending() == Ending.REQUESTS_A_STOP) {
        steps = workers.stream().map(worker -> worker.stepsTaken.get(last)).toList();
        assertThat(steps).as("all stop at one step").containsOnly(steps.get(0));
        assertThat(steps.get(0)).isGreaterThanOrEqualTo(script.endAfter());
      }
      reference.run(phase, steps, phase == last && leaves ? script.victim() : -1);
    }
    checkEndings(script, workers, reference, leaves);
    noteSaves(script, workers, reference);
    return true;
  }

  /** Finds the checkpoint that was restored, which must not be older than the last good one. */
  private List<State> checkRestore(Script script, List<RealWorker> all, List<RealWorker> restored) {
    for (int i = saved.size() - 1; i >= 0; i--) {
      Saved candidate = saved.get(i);
      List<State> states = statesFrom(candidate, script.size());
      if (restored.stream().allMatch(worker -> holds(worker, states.get(all.indexOf(worker))))) {
        return states;
      }
      assertThat(
              candidate.good
                  && (!separateDirectories || isRestorableApart(candidate, script.size())))
          .as(
              "whether the good checkpoint of step %d was passed over for %s at %s",
              candidate.parts.values().iterator().next().step,
              restored.get(0).restoredStep,
              restored.get(0).restoredX)
          .isFalse();
    }
    assertThat(restored).as("nothing was restored").allMatch(w -> w.restoredStep.isEmpty());
    return List.of();
  }

  /** In separate directories, a worker that is alone sees only rank 0's part. */
  private List<State> statesFrom(Saved candidate, int size) {
    return separateDirectories && size == 1 && candidate.parts.containsKey(0)
        ? List.of(candidate.parts.get(0))
        : candidate.restoredBy(size);
  }

  /** Once the size has changed, a directory may have pruned what another still needs. */
  private boolean isRestorableApart(Saved candidate, int size) {
    return candidate.parts.size() == size && scripts.stream().allMatch(run -> run.size() == size);
  }

  private boolean holds(RealWorker worker, State state) {
    return worker.restoredStep.orElse(-1) == state.step
        && Math.abs(worker.restoredX - state.x) < tolerance;
  }

  private void checkEndings(
      Script script, List<RealWorker> workers, Reference reference, boolean leaves) {
    for (int rank = 0; rank < script.size(); rank++) {
      RealWorker worker = workers.get(rank);
      boolean isVictim = rank == script.victim();
      if (script.ending() == Ending.MEETS_A_NAN) {
        assertThat(worker.thrown)
            .hasMessageContaining("NaN")
            .hasMessageMatching("(?is).*rank " + script.victim() + ".*");
      } else if (script.crashes() && (isVictim || script.failsTheJob())) {
        assertThat(worker.thrown).hasMessageContaining("a bad record");
      } else {
        assertThat(worker.thrown).isNull();
        if (!isVictim) {
          assertThat(worker.departures.keySet())
              .isEqualTo(leaves ? Set.of(script.victim()) : Set.of());
        }
        worker.seen.forEach((moment, weights) ->
            weights.forEach(x ->
                assertThat((double) x)
                    .as("x at %s", moment)
                    .isCloseTo(reference.history.get(moment).x, within(tolerance))));
      }
    }
  }

  private void noteSaves(Script script, List<RealWorker> workers, Reference reference) {
    Map<String, SortedMap<Integer, State>> parts = new HashMap<>();
    Map<String, Moment> moments = new HashMap<>();
    for (RealWorker worker : workers) {
      worker.saves.forEach((name, moment) -> {
        parts
            .computeIfAbsent(name, unused -> new TreeMap<>())
            .put(moment.rank(), reference.history.get(moment));
        moments.put(name, moment);
      });
    }
    parts.keySet().stream()
        .sorted(
            Comparator.comparingLong((String name) -> moments.get(name).phase())
                .thenComparingLong(name -> Integer.toUnsignedLong(moments.get(name).steps())))
        .map(parts::get)
        .forEach(each -> {
          assertThat(each.values().stream().map(state -> state.step).collect(toSet())).hasSize(1);
          saved.add(
              new Saved(
                  script.size(),
                  each,
                  (!script.failsTheJob() && !script.crashes()) || each.size() == script.size()));
        });
  }
}

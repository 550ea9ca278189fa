package io.flotilla;

import static io.flotilla.ReleasedJob.SAVED_AT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.ReleasedJob.Release;
import io.flotilla.ReleasedModel.Kind;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.testing.internal.Together;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

/** Holds each option to the checkpoints that the releases wrote, and to what they then computed. */
class ReleasedCheckpointsTest {
  private static final Pattern NUMBERED =
      Pattern.compile(
          "(flotilla(?:_1)?/)(anchor|outer_momentum|rounding_error|snapshot)(?:_(\\d+))?");

  static Stream<ReleasedJob> few() {
    return ReleasedJob.all().stream().filter(ReleasedCheckpointsTest::isQuick);
  }

  static Stream<ReleasedJob> theRest() {
    return ReleasedJob.all().stream().filter(job -> !isQuick(job));
  }

  private static boolean isQuick(ReleasedJob job) {
    return job.name().endsWith("with-all");
  }

  @ParameterizedTest
  @MethodSource("few")
  void restoresEveryValueAndTrainsOnAsTheReleaseDid(ReleasedJob job) {
    Jobs.Part<Void> resume =
        cheaply(
            job,
            bench -> {
              ReleasedModel model = resume(job, bench, false);
              Map<String, List<Double>> saved = byOwner(job, bench.rank);
              // The release had the roles of these wrong, and the options need keep nothing for
              // them.
              saved
                  .keySet()
                  .removeIf(name ->
                      name.matches(".*_of/(learning_rate|m_of_x)|.*(anchor|momentum)_of/moving"));
              assertThat(Stored.in(bench)).containsAllEntriesOf(saved);
              float[] values = model.finish(SAVED_AT);
              int right = valuesThatTheReleaseHadRight(job, model, values.length);
              assertThat(Arrays.copyOf(values, right))
                  .containsExactly(Arrays.copyOf(job.values(bench.rank), right), within(1e-6f));
              return null;
            });
    assertThat(Together.logged(() -> Jobs.onHosts(job.hosts(), resume)))
        .doesNotContain("The checkpoint");
  }

  @ParameterizedTest
  @MethodSource("theRest")
  @Tag("slow")
  void soDoesEveryOtherJob(ReleasedJob job) {
    restoresEveryValueAndTrainsOnAsTheReleaseDid(job);
  }

  /** No gradient of x depends on r, so x must go on as it did in the release. */
  @Tag("slow")
  @ParameterizedTest
  @CsvSource({
    "FIRST, overlap-in-bfloat16, false",
    "FIRST, wrapped, true",
    "SECOND, overlap-with-all, true",
    "SECOND, rate-in-a-variable, false",
    "SECOND, sparse-with-overlap, false"
  })
  void freezingOneWeightLeavesAnotherAllItsState(Release release, String name, boolean bySession) {
    ReleasedJob job = ReleasedJob.named(release, name);
    Jobs.onHosts(
        job.hosts(),
        cheaply(
            job,
            bench -> {
              ReleasedModel model = resume(job, bench, bySession, "r");
              assertThat(Arrays.copyOf(model.finish(SAVED_AT), release.length))
                  .containsExactly(
                      Arrays.copyOf(job.values(bench.rank), release.length), within(1e-6f));
              return null;
            }));
  }

  @Tag("slow")
  @ParameterizedTest
  @CsvSource({
    "FIRST, outer-momentum, true, frozen",
    "FIRST, wrapped, false, frozen",
    "SECOND, outer-momentum, false, frozen r",
    "SECOND, streaming-with-all, false, frozen",
    "SECOND, wrapped-adam, true, frozen r"
  })
  void thawingAWeightGivesItNoStateOfAnother(
      Release release, String name, boolean bySession, String changed) {
    ReleasedJob job = ReleasedJob.named(release, name);
    List<List<Float>> results =
        Jobs.onHosts(
            job.hosts(),
            cheaply(
                job,
                bench -> {
                  ReleasedModel model = resume(job, bench, bySession, changed.split(" ", -1));
                  Map<String, List<Double>> restored = Stored.in(bench);
                  assertThat(restored)
                      .containsAllEntriesOf(
                          Maps.filterKeys(
                              byOwner(job, bench.rank),
                              key -> key.matches("x(-.*)?|.*(anchor|momentum|error)_of/x.*")));
                  assertThat(
                          Maps.filterKeys(
                                  restored,
                                  key ->
                                      key.matches(
                                          ".*/(anchored|due|outer_momentum_of/frozen)|frozen-m.*"))
                              .values())
                      .containsOnly(List.of(0.0));
                  float[] values = model.finish(SAVED_AT);
                  return List.of(values[values.length / 2], values[values.length - 1]);
                }));
    assertThat(results).containsOnly(results.get(0));
    assertThat(results.get(0).get(1)).as("the thawed weight").isGreaterThan(0.5f);
  }

  @Test
  void anotherNumberOfWorkersFindsTheOwnersToo() {
    ReleasedJob job = ReleasedJob.named(Release.SECOND, "rate-in-a-variable");
    Jobs.run(
        3,
        cheaply(
            job,
            bench -> {
              resume(job, bench, false, "r");
              Map<String, List<Double>> restored = Stored.in(bench);
              Map<String, List<Double>> first = byOwner(job, 0);
              Map<String, List<Double>> second = byOwner(job, 1);
              for (String name :
                  List.of(
                      "flotilla/due",
                      "flotilla/outer_momentum_of/x",
                      "flotilla/snapshot_of/moving")) {
                assertThat(restored.get(name).get(0))
                    .isNotZero()
                    .isCloseTo(
                        (first.get(name).get(0) + second.get(name).get(0)) / 2, within(1e-6));
              }
              return null;
            }));
  }

  /** The graphs of stock optimizers are optimized, and rank 0's in the jobs with all options. */
  private static <T> Jobs.Part<T> cheaply(ReleasedJob job, Jobs.Part<T> part) {
    return Set.of(Kind.RMS_PROP, Kind.ADAM, Kind.OWN_STEP).contains(job.kind())
        ? bench -> Cheaply.onAnOldThread(() -> part.run(bench))
        : Cheaply.optimizingOn(isQuick(job) ? 0 : -1, part);
  }

  @CanIgnoreReturnValue
  private static ReleasedModel resume(
      ReleasedJob job, Jobs.Bench bench, boolean bySession, String... changed) throws Exception {
    ReleasedModel model =
        new ReleasedModel(
            bench, job.strategy(), job.kind(), job.release().length, List.of(changed));
    if (bySession) {
      bench.session().restore(job.part(bench.rank).toString());
    } else {
      assertThat(model.checkpoints(job.fixture()).restore(bench.session())).hasValue(SAVED_AT);
    }
    return model;
  }

  /** Returns the values in a part, under the names that the variables have now. */
  private static Map<String, List<Double>> byOwner(ReleasedJob job, int rank) throws Exception {
    Map<String, List<Double>> renamed = new TreeMap<>();
    Stored.in(job.part(rank))
        .forEach((key, values) -> renamed.put(nameNow(job, key, values.size()), values));
    return renamed;
  }

  private static String nameNow(ReleasedJob job, String key, int length) {
    Matcher parts = NUMBERED.matcher(key);
    if (!parts.matches()) {
      return key;
    }
    List<String> weights =
        switch (job.kind()) {
          case SPARSE -> List.of("a", "b", "r", "x");
          case OWN_STEP -> List.of("moving", "r", "x");
          case MISREAD_OWN_STEP -> List.of("m_of_x", "moving", "r", "x");
          case TWO_OPTIMIZERS, TWO_TRAINING_OPS ->
              List.of(parts.group(1).equals("flotilla/") ? "x" : "r");
          default -> List.of("r", "x");
        };
    List<String> owners = new ArrayList<>(weights);
    if (job.kind() != Kind.ADAM) {
      weights.forEach(weight -> owners.add(weight + "-momentum"));
    }
    if (job.kind() == Kind.RATE_IN_A_VARIABLE) {
      owners.add("learning_rate");
    }
    owners.add("moving");
    if (parts.group(2).equals("rounding_error")) {
      owners.removeIf(owner -> !owner.startsWith("x"));
    }
    String owner = owners.get(parts.group(3) == null ? 0 : Integer.parseInt(parts.group(3)));
    boolean isFragment = job.name().startsWith("streaming") && parts.group(2).equals("snapshot");
    return parts.group(1) + parts.group(2) + "_of/" + owner + (isFragment ? "/" + length : "");
  }

  /** The weights come first, then the other variables, and then all again after synchronize. */
  private static int valuesThatTheReleaseHadRight(ReleasedJob job, ReleasedModel model, int all) {
    String options = job.strategy().toString();
    if (job.kind() == Kind.ADAM || job.kind() == Kind.MISREAD_OWN_STEP) {
      // Runs of the stock Adam do not repeat exactly, and a misread slot took outer steps.
      return 0;
    } else if (job.kind() == Kind.OWN_STEP || options.matches(".*with(Overlap|Streaming).*")) {
      // The statistic took outer steps or a late mean, and synchronize dropped a round under way.
      return model.weights.stream().mapToInt(w -> (int) Var.of(w).shape().size()).sum();
    }
    // Synchronize lost an outer step.
    return options.contains("withOuterMomentum") ? all / 2 : all;
  }
}

package io.flotilla;

import static io.flotilla.ReleasedJob.SAVED_AT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.gson.Gson;
import io.flotilla.ReleasedModel.Kind;
import io.flotilla.internal.graph.Var;
import java.nio.file.Files;
import java.util.Arrays;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Holds each option to the checkpoints that the releases wrote, and to what they then computed. */
class ReleasedCheckpointsTest {
  @ParameterizedTest
  @MethodSource("io.flotilla.ReleasedJob#all")
  void restoresEveryValueAndTrainsOnAsTheReleaseDid(ReleasedJob job) throws Exception {
    float[][] expected =
        new Gson()
            .fromJson(Files.readString(job.fixture().resolve("values.json")), float[][].class);
    Jobs.onHosts(
        job.hosts(),
        bench -> {
          ReleasedModel model = job.model(bench);
          assertThat(model.checkpoints(job.fixture()).restore(bench.session())).hasValue(SAVED_AT);
          assertThat(Stored.in(bench)).containsAllEntriesOf(Stored.in(job.part(bench.rank)));
          float[] values = model.finish(SAVED_AT);
          int right = valuesThatTheReleaseHadRight(job, model, values.length);
          assertThat(Arrays.copyOf(values, right))
              .containsExactly(Arrays.copyOf(expected[bench.rank], right), within(1e-6f));
          return values;
        });
  }

  /** The weights come first, then the other variables, and then all again after synchronize. */
  private static int valuesThatTheReleaseHadRight(ReleasedJob job, ReleasedModel model, int all) {
    String options = job.strategy().toString();
    if (job.kind() == Kind.ADAM || job.kind() == Kind.MISREAD_OWN_STEP) {
      // Runs of the stock Adam do not repeat exactly, and a misread slot took outer steps.
      return 0;
    } else if (options.contains("withOverlap") || options.contains("withStreaming")) {
      // A late mean replaced the statistic, and synchronize dropped the round under way.
      return model.weights.stream().mapToInt(w -> (int) Var.of(w).shape().size()).sum();
    }
    // Synchronize lost an outer step.
    return options.contains("withOuterMomentum") ? all / 2 : all;
  }
}

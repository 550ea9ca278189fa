package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.io.Resources;
import com.google.gson.Gson;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Holds each option to the checkpoints of the release that fixed format 1. They were saved between
 * two rounds, and {@code values.json} has what that release computed when it trained on.
 *
 * <p>To pin a new option, add a case and run {@link #main} with the released jars on the class
 * path.
 */
class ReleasedCheckpointsTest {
  private static final int SAVED_AT = 10;
  private static final Strategy PLAIN = Strategy.periodic(4);

  /** No round is ever that cheap, so the bounds and the drift alone decide the intervals. */
  private static final Strategy ADAPTIVE_TO_SEVEN = Strategy.adaptive(1e-9, 2, 7);

  @SuppressWarnings("ImmutableEnumChecker") // A strategy is immutable.
  enum Case {
    GOSSIP(3, Strategy.gossip(Topology.onePeer(), 4)),
    OUTER_MOMENTUM(2, PLAIN.withWarmUp(2).withOuterMomentum(0.7f, 0.9f, true)),
    OUTER_MOMENTUM_ALONE(1, PLAIN.withOuterMomentum(0.7f, 0.9f, false)),
    BFLOAT16(2, PLAIN.withBfloat16()),
    OVERLAP(2, PLAIN.withOverlap(3)),
    OVERLAP_IN_BFLOAT16(2, PLAIN.withBfloat16().withOverlap(3)),
    ADAPTIVE(2, ADAPTIVE_TO_SEVEN),
    ADAPTIVE_WITH_ALL(
        2,
        ADAPTIVE_TO_SEVEN
            .withMomentumRule(Strategy.MomentumRule.CLEAR)
            .withWarmUp(2)
            .withOuterMomentum(0.7f, 0.6f, false)
            .withBfloat16()),
    /** It wraps RMSProp, because runs of the stock Adam do not repeat exactly. */
    WRAPPED(2, PLAIN);

    final int workers;
    final Strategy strategy;

    Case(int workers, Strategy strategy) {
      this.workers = workers;
      this.strategy = strategy;
    }

    String directory() {
      return name().toLowerCase(Locale.ROOT).replace('_', '-');
    }
  }

  @ParameterizedTest
  @EnumSource
  void restoresEveryVariableByItsNameAndTrainsOnAsTheReleaseDid(Case of, @TempDir Path copy)
      throws Exception {
    Path fixture = Path.of(Resources.getResource("checkpoint-format-1/" + of.directory()).toURI());
    float[][] expected =
        new Gson().fromJson(Files.readString(fixture.resolve("values.json")), float[][].class);
    List<float[]> results =
        Jobs.run(
            of.workers,
            bench -> {
              MixedModel model = new MixedModel(bench, of.strategy, of == Case.WRAPPED);
              assertThat(new Checkpoints(model.optimizer, fixture).restore(bench.session()))
                  .hasValue(SAVED_AT);
              new Checkpoints(model.optimizer, copy).save(bench.session());
              return model.finish(SAVED_AT);
            });
    for (int rank = 0; rank < of.workers; rank++) {
      assertThat(results.get(rank)).containsExactly(expected[rank], within(1e-6f));
      for (String part : List.of(".index", ".data-00000-of-00001")) {
        String name = "rank-" + rank + part;
        assertThat(find(copy, name)).hasSameBinaryContentAs(find(fixture, name));
      }
    }
  }

  /** Writes the fixtures of the named cases into the directory that is the first argument. */
  public static void main(String[] arguments) throws IOException {
    for (String name : List.of(arguments).subList(1, arguments.length)) {
      Case of = Case.valueOf(name);
      Path fixture = Path.of(arguments[0], of.directory());
      List<float[]> values =
          Jobs.run(
              of.workers,
              bench -> {
                MixedModel model = new MixedModel(bench, of.strategy, of == Case.WRAPPED);
                model.wave.train(model.train, 1, SAVED_AT);
                new Checkpoints(model.optimizer, fixture).save(bench.session());
                return model.finish(SAVED_AT);
              });
      Files.writeString(fixture.resolve("values.json"), new Gson().toJson(values) + "\n");
    }
  }

  private static Path find(Path root, String name) throws IOException {
    try (Stream<Path> files = Files.walk(root)) {
      return files.filter(file -> file.endsWith(name)).findFirst().orElseThrow();
    }
  }
}

package io.flotilla;

import static io.flotilla.Strategy.MomentumRule.CLEAR;
import static io.flotilla.Strategy.MomentumRule.KEEP;

import com.google.common.io.Resources;
import com.google.gson.Gson;
import io.flotilla.ReleasedModel.Kind;
import java.io.IOException;
import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;

/**
 * A job whose checkpoint a release has written, between two rounds and with any overlapped round
 * under way. Beside it, {@code values.json} has what that release computed when it trained on.
 *
 * <p>To pin a release, add its jobs and run {@link #main} with its jars on the class path.
 *
 * @param hosts has a letter for each worker, which names its host
 */
record ReleasedJob(Release release, String name, String hosts, Strategy strategy, Kind kind) {
  static final int SAVED_AT = 10;

  enum Release {
    /** 7cf9db3. */
    FIRST("checkpoint-format-1", 5),
    /** 74cb51b. Its model is long enough to be quantized. */
    SECOND("checkpoint-format-1-second-release", 40);

    final String directory;
    final int length;

    Release(String directory, int length) {
      this.directory = directory;
      this.length = length;
    }
  }

  static List<ReleasedJob> all() {
    Strategy plain = Strategy.periodic(4);
    Strategy outer = plain.withOuterMomentum(0.7f, 0.9f, true);
    Strategy overlapped = outer.withOverlap(3);
    Strategy streamed = Strategy.periodic(6).withStreaming(2);
    return Stream.of(
            ofBothReleases(Release.FIRST),
            ofBothReleases(Release.SECOND),
            List.of(
                second("periodic", plain, Kind.MOMENTUM),
                second("kept-momentum", plain.withMomentumRule(KEEP), Kind.MOMENTUM),
                second("8-bits", plain.withQuantization(8), Kind.MOMENTUM),
                second("4-bits", plain.withQuantization(4), Kind.MOMENTUM),
                second("streaming", streamed, Kind.MOMENTUM),
                second(
                    "streaming-with-all",
                    streamed.withQuantization(4).withOuterMomentum(0.7f, 0.9f, true),
                    Kind.MOMENTUM),
                new ReleasedJob(
                    Release.SECOND, "hierarchy", "aab", outer.withHierarchy(2), Kind.MOMENTUM),
                second("overlap-with-all", overlapped.withQuantization(8), Kind.MOMENTUM),
                second("sparse", plain, Kind.SPARSE),
                second("sparse-with-overlap", overlapped, Kind.SPARSE),
                second("rate-in-a-variable", overlapped, Kind.RATE_IN_A_VARIABLE),
                second("wrapped-adam", overlapped.withMomentumRule(KEEP), Kind.ADAM),
                second("own-step", outer, Kind.OWN_STEP),
                second("misread-own-step", outer, Kind.MISREAD_OWN_STEP),
                second("two-optimizers", overlapped, Kind.TWO_OPTIMIZERS),
                second("two-training-ops", outer, Kind.TWO_TRAINING_OPS)))
        .flatMap(List::stream)
        .toList();
  }

  static ReleasedJob named(Release release, String name) {
    return all().stream()
        .filter(job -> job.release == release && job.name.equals(name))
        .findFirst()
        .orElseThrow();
  }

  /** Writes the fixtures of a release. The arguments are the resources' directory and its name. */
  public static void main(String[] arguments) throws IOException {
    for (ReleasedJob job : all()) {
      if (job.release == Release.valueOf(arguments[1])) {
        job.write(Path.of(arguments[0], job.release.directory, job.name));
      }
    }
  }

  Path fixture() throws URISyntaxException {
    return Path.of(Resources.getResource(release.directory + "/" + name).toURI());
  }

  /** Returns the prefix of a rank's part. */
  Path part(int rank) throws IOException, URISyntaxException {
    try (Stream<Path> children = Files.list(fixture())) {
      return children.filter(Files::isDirectory).findFirst().orElseThrow().resolve("rank-" + rank);
    }
  }

  /** Returns what a rank of the release computed when it trained on. */
  float[] values(int rank) throws IOException, URISyntaxException {
    return new Gson()
        .fromJson(Files.readString(fixture().resolve("values.json")), float[][].class)[rank];
  }

  @Override
  public String toString() {
    return name + " of the " + release.name().toLowerCase(Locale.ROOT) + " release";
  }

  private void write(Path fixture) throws IOException {
    List<float[]> values =
        Jobs.onHosts(
            hosts,
            bench -> {
              ReleasedModel model =
                  new ReleasedModel(bench, strategy, kind, release.length, List.of());
              model.train(1, SAVED_AT);
              model.checkpoints(fixture).save(bench.session());
              return model.finish(SAVED_AT);
            });
    Files.writeString(fixture.resolve("values.json"), new Gson().toJson(values) + "\n");
  }

  private static List<ReleasedJob> ofBothReleases(Release release) {
    Strategy plain = Strategy.periodic(4);
    // No round is ever that cheap, so the bounds and the drift alone decide the intervals.
    Strategy adaptive = Strategy.adaptive(1e-9, 2, 7);
    Kind usual = Kind.MOMENTUM;
    return List.of(
        new ReleasedJob(release, "gossip", "aaa", Strategy.gossip(Topology.onePeer(), 4), usual),
        new ReleasedJob(
            release,
            "outer-momentum",
            "aa",
            plain.withWarmUp(2).withOuterMomentum(0.7f, 0.9f, true),
            usual),
        new ReleasedJob(
            release,
            "outer-momentum-alone",
            "a",
            plain.withOuterMomentum(0.7f, 0.9f, false),
            usual),
        new ReleasedJob(release, "bfloat16", "aa", plain.withBfloat16(), usual),
        new ReleasedJob(release, "overlap", "aa", plain.withOverlap(3), usual),
        new ReleasedJob(
            release, "overlap-in-bfloat16", "aa", plain.withBfloat16().withOverlap(3), usual),
        new ReleasedJob(release, "adaptive", "aa", adaptive, usual),
        new ReleasedJob(
            release,
            "adaptive-with-all",
            "aa",
            adaptive
                .withMomentumRule(CLEAR)
                .withWarmUp(2)
                .withOuterMomentum(0.7f, 0.6f, false)
                .withBfloat16(),
            usual),
        new ReleasedJob(release, "wrapped", "aa", plain, Kind.RMS_PROP));
  }

  private static ReleasedJob second(String name, Strategy strategy, Kind kind) {
    return new ReleasedJob(Release.SECOND, name, "aa", strategy, kind);
  }
}

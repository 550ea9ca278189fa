package io.flotilla.samples.bench.page;

import static io.flotilla.samples.bench.page.Measured.figures;
import static io.flotilla.samples.bench.page.Measured.where;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Streams;
import com.google.gson.JsonObject;
import io.flotilla.samples.bench.page.RoundsSection.Case;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;

/** All that the page shows. Where time is short, the first sections get more turns. */
final class Sections {
  static final ImmutableList<Section> ALL =
      ImmutableList.of(
          network(),
          core(),
          lanes(),
          host(),
          neighbour(),
          step(),
          memory(),
          accuracy(),
          fineTuning(),
          sparse(),
          kills());

  private record Plain(String name, List<Run> runs, Function<Measured, List<List<String>>> cells)
      implements Section {
    @Override
    public List<List<String>> table(Measured measured) {
      return cells.apply(measured);
    }
  }

  private Sections() {}

  private static Section network() {
    String rest = " --floats 1700000 --warm-up 2 --runners gloo,tensorflow,sealed-aeron";
    return new RoundsSection(
        "network",
        List.of("gloo", "tensorflow"),
        List.of("aeron"),
        List.of(
            new Case("1 Gbit/s", compare("--link 1000 --iterations 10" + rest)),
            new Case(
                "1 Gbit/s, 80 ms", compare("--link 1000 --round-trip 80 --iterations 5" + rest)),
            new Case(
                "100 Mbit/s, 20 ms, 256 KB queue",
                compare("--link 100 --round-trip 20 --queue 256 --iterations 3" + rest)),
            new Case(
                "1 Gbit/s, 20 ms, 1% loss, BBR",
                compare(
                    "--link 1000 --round-trip 20 --loss 1 --tcp-congestion bbr --iterations 25"
                        + rest))));
  }

  private static Section core() {
    String veth = "--link veth --floats 1700000 ";
    String sealed = " --runners gloo,sealed-aeron,sealed-tcp";
    // Two JVMs on two cores compile for about six seconds, which the cold rows show.
    Run bare = compare(veth + "--warm-up 8 --iterations 80" + sealed + ",tensorflow");
    Run session =
        compare(
            veth
                + "--warm-up 1 --iterations 400 --runners"
                + " gloo,session-sealed-aeron,session-sealed-tcp,session-aeron");
    Run large = compare("--link veth --floats 51200000 --warm-up 8 --iterations 15" + sealed);
    Run crowded = compare(veth + "--warm-up 6 --iterations 60 --workers 4" + sealed);
    Run four = compare(veth + "--cold --iterations 100 --workers 4" + sealed);
    Run eight = compare(veth + "--cold --iterations 100 --workers 8" + sealed);
    return new RoundsSection(
        "core",
        List.of("gloo", "tensorflow"),
        List.of("aeron", "tcp"),
        List.of(
            new Case("veth", bare),
            new Case("veth, a whole round", session, "session-sealed-", "median_ms"),
            new Case("veth, a whole round, unsealed", session, "session-", "median_ms"),
            new Case("veth, 51.2 M floats", large),
            new Case("veth, 4 workers", crowded),
            new Case("veth, 4 workers, first 100", four, "sealed-", "mean_ms"),
            new Case("veth, 8 workers, first 100", eight, "sealed-", "mean_ms"),
            new Case("veth, 8 workers, first round", eight, "sealed-", "first_ms"),
            new Case("veth, 8 workers, joining", eight, "sealed-", "join_ms")));
  }

  private static Section lanes() {
    String limited =
        "--link veth --per-flow 200 --floats 1700000 --warm-up 8 --iterations 5"
            + " --runners gloo,sealed-aeron";
    return new RoundsSection(
        "lanes",
        List.of("gloo"),
        List.of("aeron", "tcp"),
        List.of(
            new Case("200 Mbit/s a port, 1 lane", compare(limited + " --lanes 1")),
            new Case("200 Mbit/s a port, 4 lanes", compare(limited + ",sealed-tcp --lanes 4"))));
  }

  private static Section host() {
    Run run = compare("--floats 1700000 --warm-up 2 --iterations 100 --runners gloo,mpi-shm,aeron");
    return new RoundsSection(
        "host",
        List.of("gloo", "mpi-shm"),
        List.of("aeron"),
        List.of(new Case("One host", run, "", "median_ms")));
  }

  private static Section neighbour() {
    Run run =
        compare(
            "--link 100 --round-trip 20 --queue 256 --beside-tcp --floats 1700000 --warm-up 2"
                + " --iterations 10 --runners gloo,sealed-aeron");
    return new Plain(
        "neighbour",
        List.of(run),
        measured -> {
          List<JsonObject> all = measured.resultsOf(run);
          String[] fields = {"median_ms", "tcp_beside_mbits"};
          return List.of(
              List.of("Beside", "A round, ms", "The flow keeps, Mbit/s"),
              row("Gloo", where(all, "runner", "gloo"), fields),
              row("`aeron`", where(all, "runner", "sealed-aeron"), fields));
        });
  }

  private static Section step() {
    Run run = new Run("graph step", true);
    return new Plain(
        "step",
        List.of(run),
        measured ->
            List.of(
                List.of("", "`Momentum`, ms", "`LocalMomentum`, ms", "Ratio"),
                pair("A step between rounds", measured.resultsOf(run), "stock_ms", "step_ms")));
  }

  private static Section memory() {
    Run plain = new Run("graph memory", false);
    Run overlap = new Run("graph memory --fragments 1", false);
    Run streaming = new Run("graph memory --fragments 4", false);
    String[] fields = {"more_in_rounds_mb", "more_mb"};
    return new Plain(
        "memory",
        List.of(plain, overlap, streaming),
        measured ->
            List.of(
                List.of("Rounds", "MB more", "With `synchronize`"),
                row("Plain", measured.resultsOf(plain), fields),
                row("Overlapped", measured.resultsOf(overlap), fields),
                row("Streamed in 4 fragments", measured.resultsOf(streaming), fields)));
  }

  private static Section accuracy() {
    Run run = new Run("accuracy --python PYTHON --accuracy 0.8 --seeds 3", false);
    return new Plain(
        "accuracy",
        List.of(run),
        measured -> {
          List<JsonObject> all = measured.resultsOf(run);
          return List.of(
              List.of("", "Steps", "1 Gbit/s, seconds", "100 Mbit/s, seconds"),
              toAccuracy("TensorFlow", where(all, "runner", "tensorflow")),
              toAccuracy("Flotilla, a round every step", where(all, "runner", "I=1")),
              toAccuracy("Flotilla, every 8 (the default)", where(all, "runner", "I=8")));
        });
  }

  private static List<String> toAccuracy(String title, List<JsonObject> results) {
    return List.of(
        title,
        Spread.cell(figures(results, "steps")),
        Spread.cell(figures(where(results, "link", "1000"), "seconds")),
        Spread.cell(figures(where(results, "link", "100"), "seconds")));
  }

  private static Section fineTuning() {
    Run run = new Run("fine-tune --python PYTHON --turns 3", false);
    return new Plain(
        "fine-tuning",
        List.of(run),
        measured -> {
          List<JsonObject> all = measured.resultsOf(run);
          List<List<String>> table = new ArrayList<>();
          table.add(List.of("Model", "Python, ms", "Java, ms", "Ratio", "`minimize`, s"));
          for (String model :
              List.of(
                  "MobileNetV2",
                  "Transformer",
                  "Head on a frozen ResNet-50",
                  "LSTM",
                  "ResNet-50")) {
            List<JsonObject> own = where(all, "model", model);
            List<String> row = pair(model, own, "python_ms", "java_ms");
            row.add(Spread.cell(figures(own, "minimize_seconds")));
            table.add(row);
          }
          return table;
        });
  }

  private static Section sparse() {
    Run run = new Run("sparse --rows 1000000", false);
    String[] fields = {"step_ms", "round_ms", "round_bytes"};
    return new Plain(
        "sparse",
        List.of(run),
        measured ->
            List.of(
                List.of("Update", "A step, ms", "A round, ms", "Bytes sent"),
                row("Dense", where(measured.resultsOf(run), "sparse", "false"), fields),
                row("`updateSparsely`", where(measured.resultsOf(run), "sparse", "true"), fields)));
  }

  private static Section kills() {
    Run run = new Run("chaos --kills 3 --epochs 160", false);
    return new Plain(
        "kills",
        List.of(run),
        measured -> {
          List<JsonObject> all = measured.resultsOf(run);
          return List.of(
              List.of("From a kill to the next round, ms", "Accuracy", "Undisturbed"),
              List.of(
                  Spread.cell(figures(all, "recovery_ms")),
                  share(figures(all, "accuracy")),
                  share(figures(all, "undisturbed_accuracy"))));
        });
  }

  private static String share(List<Double> one) {
    return one.isEmpty() ? Spread.cell(one) : String.format(Locale.ROOT, "%.3f", one.get(0));
  }

  private static Run compare(String options) {
    return new Run("compare " + options + " --turns 1 --python PYTHON --torch-python TORCH", true);
  }

  private static List<String> row(String title, List<JsonObject> results, String... fields) {
    List<String> row = new ArrayList<>(List.of(title));
    for (String field : fields) {
      row.add(Spread.cell(figures(results, field)));
    }
    return row;
  }

  /** Returns a row of two figures, and the ratio of the second to the first. */
  private static List<String> pair(
      String title, List<JsonObject> results, String theirs, String ours) {
    List<String> row = row(title, results, theirs, ours);
    row.add(
        Spread.cell(
            Streams.zip(
                    figures(results, ours).stream(),
                    figures(results, theirs).stream(),
                    (above, below) -> above / below)
                .toList()));
    return row;
  }
}

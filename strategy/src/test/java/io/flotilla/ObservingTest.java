package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import jdk.jfr.Recording;
import jdk.jfr.consumer.RecordingFile;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ObservingTest {
  @TempDir Path directory;

  @Test
  void theListenerTheSnapshotTheLogAndTheFlightRecorderAgree() throws IOException {
    Path flight = directory.resolve("run.jfr");
    List<Round> heard = new CopyOnWriteArrayList<>();
    List<List<Integer>> memberships = new CopyOnWriteArrayList<>();
    try (Recording recording = new Recording()) {
      recording.enable("io.flotilla.Round");
      recording.start();
      Jobs.run(
          2,
          builder -> builder.logDir(directory),
          bench -> {
            if (bench.rank == 0) {
              bench.worker.addListener(
                  new Worker.Listener() {
                    @Override
                    public void onRound(Round round) {
                      heard.add(round);
                    }

                    @Override
                    public void onMembershipChange(int generation, List<Integer> ranks) {
                      memberships.add(ranks);
                      throw new IllegalStateException("a listener's own fault");
                    }
                  });
            }
            bench.steps(
                bench
                    .optimizer(Strategy.periodic(1))
                    .learningRate(0.5f)
                    .build()
                    .minimize(bench.pull(bench.variable("x", 0))),
                2 - bench.rank);
            bench.worker.logMetric("loss", 2, 0.125);
            assertThat(bench.worker.snapshot().rounds()).isEqualTo(2 - bench.rank);
            return 0;
          });
      recording.dump(flight);
    }
    assertThat(heard.get(0))
        .extracting(Round::step, Round::bytesSent, Round::drift, Round::ranks)
        .containsExactly(1L, 8L, 0.25, List.of(0, 1));
    assertThat(memberships).containsExactly(List.of(0));
    List<JsonObject> lines =
        Files.readAllLines(directory.resolve("rank-0.jsonl")).stream()
            .map(line -> JsonParser.parseString(line).getAsJsonObject())
            .toList();
    assertThat(lines)
        .allMatch(line -> line.get("format").getAsInt() == 1)
        .extracting(line -> line.get("event").getAsString())
        .containsExactly("start", "strategy", "round", "membership", "round", "metric", "end");
    assertThat(lines.get(1).get("name").getAsString()).isEqualTo("periodic(1)");
    assertThat(lines.get(2).get("drift").getAsDouble()).isEqualTo(0.25);
    assertThat(
            RecordingFile.readAllEvents(flight).stream()
                .filter(event -> event.getEventType().getName().equals("io.flotilla.Round"))
                .map(event -> event.getDouble("drift")))
        .containsExactlyInAnyOrder(0.25, 0.25, 0.0);
  }

  @Test
  void driftIsNotMeasuredWhenNobodyListensToRounds() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  List<Round> heard = new ArrayList<>();
                  Worker.Listener removed =
                      new Worker.Listener() {
                        @Override
                        public void onRound(Round round) {
                          heard.add(round);
                        }
                      };
                  bench.worker.addListener(removed);
                  bench.worker.addListener(new Worker.Listener() {});
                  bench.worker.removeListener(removed);
                  bench.steps(
                      bench
                          .optimizer(Strategy.periodic(1))
                          .build()
                          .minimize(bench.pull(bench.variable("x", 0))),
                      1);
                  assertThat(heard).isEmpty();
                  return bench.worker.snapshot().lastRound().orElseThrow().drift();
                }))
        .allMatch(drift -> drift.isNaN());
  }
}

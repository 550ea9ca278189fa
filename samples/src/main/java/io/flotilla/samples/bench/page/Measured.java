package io.flotilla.samples.bench.page;

import com.google.gson.JsonObject;
import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/**
 * The raw results of a section, as its file holds them.
 *
 * @param origin the commit and the machine
 */
record Measured(String origin, List<Outcome> outcomes) {
  /** One turn of a {@link Run}, with what it wrote to {@code --results}. */
  record Outcome(
      String words, int turn, double seconds, boolean failed, List<JsonObject> results) {}

  Measured(String origin) {
    this(origin, new ArrayList<>());
  }

  static Measured read(Path file) throws IOException {
    return Self.json().fromJson(Files.readString(file), Measured.class);
  }

  void write(Path file) throws IOException {
    Files.writeString(file, Self.json().toJson(this));
  }

  /** Returns the turns of a run that succeeded. One that failed may have failed a check. */
  Stream<Outcome> turnsOf(Run run) {
    return outcomes.stream().filter(turn -> turn.words.equals(run.words()) && !turn.failed);
  }

  /** Returns the results of all those turns. */
  List<JsonObject> resultsOf(Run run) {
    return turnsOf(run).flatMap(turn -> turn.results.stream()).toList();
  }

  /** Returns the results in which a field has a value. */
  static List<JsonObject> where(List<JsonObject> results, String field, String value) {
    return results.stream().filter(one -> one.get(field).getAsString().equals(value)).toList();
  }

  /** Returns a figure of each result that has it. */
  static List<Double> figures(List<JsonObject> results, String field) {
    return results.stream()
        .filter(result -> result.has(field))
        .map(result -> result.get(field).getAsDouble())
        .toList();
  }
}

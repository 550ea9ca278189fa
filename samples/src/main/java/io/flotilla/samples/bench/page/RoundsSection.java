package io.flotilla.samples.bench.page;

import com.google.common.collect.ImmutableMap;
import com.google.gson.JsonObject;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * A table of {@code bench compare}: the peers' times, and ours over the best of theirs.
 *
 * @param transports ours, of which the first is also plotted
 */
record RoundsSection(String name, List<String> peers, List<String> transports, List<Case> cases)
    implements Section {
  private static final ImmutableMap<String, String> TITLES =
      ImmutableMap.of("gloo", "Gloo", "tensorflow", "TensorFlow", "mpi-shm", "Open MPI");

  /**
   * A row.
   *
   * @param prefix what comes before a transport in the name of its runner
   * @param figure the field of the results that is compared
   */
  record Case(String title, Run run, String prefix, String figure) {
    /** Makes a row of sealed rounds, once they are warm. */
    Case(String title, Run run) {
      this(title, run, "sealed-", "median_ms");
    }

    List<Double> times(List<JsonObject> results, String runner) {
      return Measured.figures(Measured.where(results, "runner", runner), figure);
    }
  }

  @Override
  public List<Run> runs() {
    return cases.stream().map(Case::run).distinct().toList();
  }

  @Override
  public List<List<String>> table(Measured measured) {
    List<String> heading = new ArrayList<>(List.of("Case"));
    peers.forEach(peer -> heading.add(TITLES.get(peer) + ", ms"));
    heading.add("`" + transports.get(0) + "`, ms");
    transports.forEach(transport -> heading.add("`" + transport + "`, ratio"));
    List<List<String>> table = new ArrayList<>(List.of(heading));
    for (Case one : cases) {
      List<JsonObject> results = measured.resultsOf(one.run);
      List<String> row = new ArrayList<>(List.of(one.title));
      peers.forEach(peer -> row.add(Spread.cell(one.times(results, peer))));
      row.add(Spread.cell(one.times(results, one.prefix + transports.get(0))));
      transports.forEach(transport -> row.add(Spread.cell(overBestPeer(measured, one, transport))));
      table.add(row);
    }
    return table;
  }

  @Override
  public Map<String, List<Double>> ratios(Measured measured) {
    Map<String, List<Double>> ratios = new LinkedHashMap<>();
    cases.forEach(one -> ratios.put(one.title, overBestPeer(measured, one, transports.get(0))));
    ratios.values().removeIf(List::isEmpty);
    return ratios;
  }

  /** A ratio is taken within a turn, so that a change in the machine's speed meets both sides. */
  private List<Double> overBestPeer(Measured measured, Case one, String transport) {
    List<Double> ratios = new ArrayList<>();
    for (Measured.Outcome turn : measured.turnsOf(one.run).toList()) {
      double best =
          Collections.min(
              peers.stream().flatMap(peer -> one.times(turn.results(), peer).stream()).toList());
      one.times(turn.results(), one.prefix + transport).forEach(ms -> ratios.add(ms / best));
    }
    return ratios;
  }
}

package io.flotilla.cli.report;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.groupingBy;

import com.google.common.collect.Lists;
import com.google.common.html.HtmlEscapers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** {@code flotilla report}. The page has no script, and loads nothing. */
@Command(
    name = "report",
    description = "Writes DIR/report.html from what train --out or FLOTILLA_LOG_DIR wrote.")
public final class ReportCommand implements Callable<Integer> {
  private static final String HEAD =
      """
      <!doctype html><html lang="en"><meta charset="utf-8"><title>Flotilla run</title>
      <meta name="viewport" content="width=device-width">
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
      <style>
      body{font:15px/1.5 system-ui,sans-serif;max-width:1040px;margin:2em auto;padding:0 1em;color:#222}
      .verdict{background:#f3f6fa;border-left:4px solid #0072B2;padding:.4em 1em;font-size:17px}
      figure{display:inline-block;width:min(500px,100%);margin:0 10px 10px 0;vertical-align:top}
      svg text{font-size:11px;fill:#555} h3{margin:.3em 0;overflow-wrap:anywhere}
      i{display:inline-block;width:.8em;height:.8em;margin-right:.3em}
      table{border-collapse:collapse;width:100%;font-size:14px} th{white-space:nowrap} td,th{text-align:left;padding:.25em .6em;border-bottom:1px solid #ddd}
      .bar{display:flex;min-width:140px;height:1em} .compute{background:#009E73} .wait{background:#E69F00} .transfer{background:#0072B2}
      .regroup{background:#D55E00}
      </style><h1>Flotilla run</h1>
      """;

  @Parameters(paramLabel = "DIR", description = "The directory of the run logs.")
  private Path directory;

  @Spec private CommandSpec spec;

  @Override
  public Integer call() throws IOException {
    Job job = Job.read(directory);
    Run run = job.whole();
    List<String> verdict = verdictOn(job);
    StringBuilder page = new StringBuilder(HEAD);
    run.all("start")
        .findFirst()
        .ifPresent(start ->
            page.append(
                "<p>Job %s: %d workers over %s, started %s.</p>"
                    .formatted(
                        text(start.job()),
                        start.size(),
                        text(start.transport()),
                        Instant.ofEpochMilli(start.timeMs()))));
    page.append("<div class='verdict'>");
    verdict.forEach(finding -> page.append("<p>").append(text(finding)).append("</p>"));
    page.append("</div><h2>Training</h2>");
    run.all("metric")
        .filter(event -> event.value() != null)
        .collect(
            groupingBy(event -> String.valueOf(event.name()), TreeMap::new, Collectors.toList()))
        .forEach((name, events) ->
            page.append(Chart.byRank(run, name, events, event -> requireNonNull(event.value()))));
    page.append(
        Chart.byRank(
            run,
            "drift: how far a round moved the weights",
            run.all("round").filter(event -> event.drift() != null).toList(),
            event -> requireNonNull(event.drift())));
    page.append(
        Chart.byRank(
            run,
            "a round's time, in ms",
            run.all("round").toList(),
            event -> event.waitMs() + event.transferMs()));
    page.append(times(new Analysis(run))).append(events(job));
    if (job.otherRuns() > 0) {
      page.append("<p>Runs of earlier jobs in this directory, which are left out: ")
          .append(job.otherRuns())
          .append(".</p>");
    }
    if (job.skippedLines() > 0) {
      page.append("<p>Lines that were cut short or unreadable, and skipped: ")
          .append(job.skippedLines())
          .append(".</p>");
    }
    Path file = Files.writeString(directory.resolve("report.html"), page);
    verdict.forEach(spec.commandLine().getOut()::println);
    spec.commandLine().getOut().println("Wrote " + file);
    return 0;
  }

  /** Only the last run says how the job stands now, and with which options it goes how fast. */
  private static List<String> verdictOn(Job job) {
    List<String> findings = new ArrayList<>(new Analysis(job.last()).mishaps());
    List<Run> earlier = job.runs().subList(0, job.runs().size() - 1);
    if (!earlier.isEmpty()) {
      findings.add(
          "This is run %d of the job. Earlier runs that failed or were killed: %d. %s"
              .formatted(
                  job.runs().size(),
                  earlier.stream().filter(run -> !run.endedWell()).count(),
                  Timeline.restart(job.last())));
    }
    findings.add(
        Lists.reverse(job.runs()).stream()
            .flatMap(run -> new Analysis(run).speed().stream())
            .findFirst()
            .orElse("There were too few rounds to judge the speed by."));
    return findings;
  }

  private static String times(Analysis analysis) {
    StringBuilder table =
        new StringBuilder(
            """
            <h2>Where the time went</h2><table><tr><th>Rank<th><th><i class='compute'></i>Computing
            <th><i class='wait'></i>Waiting<th><i class='transfer'></i>Transferring
            <th><i class='regroup'></i>Regrouping<th>Communication<th>Rounds<th>Sent<th>Retransmits
            """);
    analysis
        .totals()
        .forEach((rank, own) ->
            table.append(
                """
                <tr><td>%d<td><div class='bar'><b class='compute' style='flex:%f'></b>
                <b class='wait' style='flex:%f'></b><b class='transfer' style='flex:%f'></b>
                <b class='regroup' style='flex:%f'></b></div>
                <td>%.2f s<td>%.2f s<td>%.2f s<td>%.2f s<td>%.1f%%<td>%d<td>%.1f MB<td>%d
                """
                    .formatted(
                        rank,
                        own.times.computingMs(),
                        own.times.waitingMs(),
                        own.times.transferringMs(),
                        own.times.regroupingMs(),
                        own.times.computingMs() / 1e3,
                        own.times.waitingMs() / 1e3,
                        own.times.transferringMs() / 1e3,
                        own.times.regroupingMs() / 1e3,
                        100 * own.times.communicationShare(),
                        own.rounds,
                        own.bytes / 1e6,
                        own.retransmits)));
    return table + "</table>";
  }

  private static String events(Job job) {
    List<Timeline.Entry> entries = Timeline.of(job);
    long startMs = job.runs().get(0).events().get(0).timeMs();
    StringBuilder table = new StringBuilder("<h2>Failures, rejoins and resumes</h2>");
    table.append(entries.isEmpty() ? "<p>None.</p>" : "<table><tr><th>After<th>What happened");
    for (Timeline.Entry entry : entries) {
      table.append(
          "<tr><td>%.1f&nbsp;s<td>%s"
              .formatted((entry.timeMs() - startMs) / 1e3, text(entry.text())));
    }
    return table + (entries.isEmpty() ? "" : "</table>");
  }

  private static String text(@Nullable String fromUser) {
    return HtmlEscapers.htmlEscaper().escape(String.valueOf(fromUser));
  }
}

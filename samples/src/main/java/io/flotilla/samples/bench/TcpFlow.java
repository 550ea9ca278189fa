package io.flotilla.samples.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.util.Threads;
import java.io.BufferedReader;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.concurrent.ConcurrentSkipListMap;

/** Somebody else's download: one TCP connection from the first host to the second, at full tilt. */
final class TcpFlow implements AutoCloseable {
  private final NavigableMap<Long, Long> bytesByEpochMs = new ConcurrentSkipListMap<>();
  private final Process receiver;
  private final Process sender;

  TcpFlow(Hosts hosts, String python) throws IOException {
    int port = Sockets.freePort();
    receiver = start(hosts, 1, python, "receive", port);
    BufferedReader progress = receiver.inputReader(UTF_8);
    String greeting = progress.readLine();
    if (!"listening".equals(greeting)) {
      receiver.destroyForcibly();
      throw new IOException("the TCP flow did not start: " + greeting);
    }
    sender = start(hosts, 0, python, "send", port);
    Threads.start("flotilla-tcp-flow", () -> progress.lines().forEach(this::record));
  }

  /** Returns the rate at which data arrived between two moments, in Mbit/s. */
  double mbits(long fromEpochMs, long toEpochMs) {
    return 8e-3 * (bytesAt(toEpochMs) - bytesAt(fromEpochMs)) / (toEpochMs - fromEpochMs);
  }

  @Override
  public void close() {
    sender.destroyForcibly().onExit().join();
    try {
      receiver.getOutputStream().close();
    } catch (IOException e) {
      receiver.destroyForcibly();
    }
  }

  private long bytesAt(long epochMs) {
    Map.Entry<Long, Long> last = bytesByEpochMs.floorEntry(epochMs);
    return last == null ? 0 : last.getValue();
  }

  private void record(String line) {
    if (line.matches("\\d+ \\d+")) {
      List<String> fields = Splitter.on(' ').splitToList(line);
      bytesByEpochMs.put(Long.valueOf(fields.get(0)), Long.valueOf(fields.get(1)));
    }
  }

  private static Process start(Hosts hosts, int host, String python, String role, int port)
      throws IOException {
    List<String> command =
        List.of(python, "-c", Testbed.source("tcp_flow.py"), role, Hosts.address(1), "" + port);
    return new ProcessBuilder(hosts.on(host, command)).redirectErrorStream(true).start();
  }
}

package io.flotilla;

import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.agrona.CloseHelper;

/** The workers of a job as real processes, over UDP on loopback. */
final class Fleet implements AutoCloseable {
  private final Map<String, String> environment = new HashMap<>();
  private final List<String> command;
  private final List<Child> started = new ArrayList<>();
  private final Map<Integer, Child> byRank = new HashMap<>();

  Fleet(int size, Map<String, String> settings, Class<?> main, String... arguments)
      throws IOException {
    environment.putAll(
        Map.of(
            "FLOTILLA_SIZE",
            "" + size,
            "FLOTILLA_RENDEZVOUS",
            Together.freeAddress(),
            "FLOTILLA_TRANSPORT",
            "aeron-udp",
            "FLOTILLA_JOIN_TIMEOUT",
            "2m"));
    environment.putAll(settings);
    command = Child.java(main, arguments);
    for (int rank = 0; rank < size; rank++) {
      start(rank);
    }
  }

  Child start(int rank) throws IOException {
    environment.put("FLOTILLA_RANK", "" + rank);
    byRank.put(rank, new Child(command, environment));
    started.add(get(rank));
    return get(rank);
  }

  /** Waits until every worker has printed a text. If one does not, all are ended. */
  Fleet await(String text) throws Exception {
    try {
      for (Child worker : started) {
        worker.awaitOutput(text);
      }
      return this;
    } catch (Exception | AssertionError e) {
      close();
      throw e;
    }
  }

  Child get(int rank) {
    return byRank.get(rank);
  }

  @Override
  public void close() {
    CloseHelper.closeAll(started);
    ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
  }
}

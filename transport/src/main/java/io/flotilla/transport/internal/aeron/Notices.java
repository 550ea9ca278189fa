package io.flotilla.transport.internal.aeron;

import com.google.common.collect.MapMaker;
import io.flotilla.transport.TransportProvider.Context;
import io.flotilla.transport.internal.util.Logs;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;

/** Tells the user what a worker's links have run into, each kind of thing once. */
final class Notices {
  private static final Logger log = Logs.of(Notices.class);

  private static final Map<Context, Notices> BY_WORKER = new MapMaker().weakKeys().makeMap();

  private final Set<String> said = ConcurrentHashMap.newKeySet();

  private Notices() {}

  /** Returns a worker's own. All its lanes are opened with one context, and so share them. */
  static Notices of(Context worker) {
    return BY_WORKER.computeIfAbsent(worker, unused -> new Notices());
  }

  void shortened(String peer, int datagram) {
    inform("Long datagrams to {} vanish, so the link goes on with {} bytes.", peer, datagram);
  }

  void offloadFailed(String peer, String why) {
    inform("The link to {} goes on without UDP segmentation offload: {}.", peer, why);
  }

  void reopened(String peer) {
    inform("The link to {} fell silent, and goes on from a new port.", peer);
  }

  void tunnelled(String peer) {
    String format =
        "UDP to {} does not get through, so that link goes over TCP, as will any other like it."
            + " On a long or lossy path that is slower: open FLOTILLA_PORTS to UDP.";
    if (said.add(format)) {
      log.warn(format, peer);
    } else {
      log.debug(format, peer);
    }
  }

  void damaged(String peer) {
    inform("A damaged datagram came from {}. Such are dropped, and sent again.", peer);
  }

  private void inform(String format, Object... arguments) {
    if (said.add(format)) {
      log.info(format, arguments);
    } else {
      log.debug(format, arguments);
    }
  }
}

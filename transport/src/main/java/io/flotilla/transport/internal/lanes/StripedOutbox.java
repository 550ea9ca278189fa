package io.flotilla.transport.internal.lanes;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.util.Logs;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * Deals messages in turn to as many lanes as the receiver asks for, passing over those that are
 * full.
 *
 * <p>A lane first takes a <em>greeting</em>, a bare header. A transport has no room until the
 * receiver has answered, so a lane that a firewall blocks is never given data, and nor is one for
 * which there is no port.
 */
final class StripedOutbox implements Outbox {
  private static final Logger log = Logs.of(StripedOutbox.class);
  private static final int LEAST_MESSAGE = 256;
  private static final long LISTEN_PERIOD_NS = MILLISECONDS.toNanos(1);

  /** A link that has carried less has no use for lanes, and does not listen for requests. */
  private static final long BULK_BYTES = 1 << 20;

  private final LaneEnds ends;
  private final int most;
  private final List<Outbox> lanes = new ArrayList<>();

  /** The lanes that have been opened, in order, and have yet to take their greeting. */
  private final List<Outbox> ungreeted = new ArrayList<>();

  private final Runnable onClose;
  private @Nullable Inbox requests;
  private boolean listening = true;
  private long listenedNs = System.nanoTime();
  private int longestMessage = LEAST_MESSAGE;
  private int asked = 1;

  /** How many lanes the last message said that the next may take. */
  private volatile int width = 1;

  private int lane;
  private int number;
  private long bytes;

  StripedOutbox(Outbox first, LaneEnds ends, int most, Runnable onClose) {
    this.ends = ends;
    this.most = most;
    this.onClose = onClose;
    ungreeted.add(first);
  }

  /** Until all the lanes that are asked for work, a link takes the width one step below. */
  static int widthFor(int asked, int working) {
    return asked <= working ? asked : Integer.highestOneBit(working);
  }

  int width() {
    return width;
  }

  @Override
  public int maxMessageLength() {
    return longestMessage;
  }

  @Override
  public @Nullable ByteBuffer claim(int length) throws IOException {
    if (lanes.isEmpty()) {
      greet();
      return null; // The caller has cut this message to a length that no longer holds.
    }
    long nowNs = System.nanoTime();
    if (listening && bytes >= BULK_BYTES && nowNs - listenedNs >= LISTEN_PERIOD_NS) {
      listenedNs = nowNs;
      listen();
    }
    int present = width;
    for (int tries = 0; tries < present && length <= longestMessage; tries++) {
      lane = (lane + 1) % present;
      ByteBuffer message = lanes.get(lane).claim(StripeHeader.LENGTH + length);
      if (message != null) {
        width = widthFor(asked, lanes.size());
        bytes += length;
        StripeHeader.write(message, number++, width, nowNs);
        return StripeHeader.skip(message);
      }
    }
    return null;
  }

  @Override
  public void commit() throws IOException {
    lanes.get(lane).commit();
  }

  @Override
  public boolean flush() throws IOException {
    boolean flushed = true;
    for (int i = 0; i < lanes.size(); i++) {
      flushed &= lanes.get(i).flush();
    }
    return flushed;
  }

  @Override
  public void close() {
    onClose.run();
    CloseHelper.closeAll(lanes);
    CloseHelper.closeAll(ungreeted);
    CloseHelper.close(requests);
  }

  /** Reads the receiver's requests, and opens the lanes that they need. */
  private void listen() {
    try {
      if (requests == null) {
        requests = ends.openInbox(LaneEnds.REQUEST_LANE);
      }
      for (ByteBuffer request = requests.poll(); request != null; request = requests.poll()) {
        asked = Math.max(1, Math.min(most, request.hasRemaining() ? request.get() : 1));
        requests.release();
      }
    } catch (IOException e) {
      log.debug("A link hears no more from its receiver, and goes on with one lane", e);
      listening = false;
      asked = 1;
    }
    try {
      while (lanes.size() + ungreeted.size() < asked) {
        ungreeted.add(ends.openOutbox(lanes.size() + ungreeted.size()));
      }
      if (lanes.size() < asked) {
        greet();
      }
    } catch (IOException e) {
      log.debug("A link cannot open {} lanes", asked, e);
      asked = Integer.highestOneBit(lanes.size());
    }
  }

  /** Greets the next lane, if it has room. */
  private void greet() throws IOException {
    Outbox next = ungreeted.get(0);
    ByteBuffer greeting = next.claim(StripeHeader.LENGTH);
    if (greeting != null) {
      StripeHeader.write(greeting, 0, 0, 0);
      next.commit();
      Outbox adopted = ends.adopt(lanes.size(), ungreeted.remove(0));
      // The receiver's lanes may have threads, even if ours have none.
      int longest =
          Math.min(adopted.maxMessageLength(), MessageQueue.LONGEST_MESSAGE) - StripeHeader.LENGTH;
      longestMessage = lanes.isEmpty() ? longest : Math.min(longestMessage, longest);
      lanes.add(adopted);
    }
  }
}

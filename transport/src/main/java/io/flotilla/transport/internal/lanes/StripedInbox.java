package io.flotilla.transport.internal.lanes;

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
 * Takes messages from the lanes in the order of their numbers, and asks the sender for a width.
 *
 * <p>Each lane keeps its own order, so the next message is always at the head of one, and none
 * needs to be copied aside.
 */
public final class StripedInbox implements Inbox {
  private static final Logger log = Logs.of(StripedInbox.class);

  private static final class Lane {
    Inbox inbox;
    boolean greeted;

    /** The message that has been polled, and waits for its turn. */
    @Nullable ByteBuffer head;

    @Nullable IOException fault;

    Lane(Inbox inbox) {
      this.inbox = inbox;
    }
  }

  private final LaneEnds ends;
  private final WidthControl control;
  private final List<Lane> lanes = new ArrayList<>();
  private @Nullable Outbox requests;
  private boolean asking = true;
  private boolean requestUnsent;
  private int asked = 1;

  /** How many lanes the last message said that the next may take. */
  private int width = 1;

  private int current;
  private int number;

  StripedInbox(Inbox first, LaneEnds ends, WidthControl control) {
    this.ends = ends;
    this.control = control;
    lanes.add(new Lane(first));
    resume();
  }

  /** Is called when a round begins. */
  public void resume() {
    control.onResume(System.nanoTime());
  }

  /**
   * Returns what broke a lane, if anything did. The link goes on while others may hold the next
   * message, since a peer that has finished closes its lanes one by one.
   */
  public @Nullable IOException fault() {
    for (Lane lane : lanes) {
      if (lane.fault != null) {
        return lane.fault;
      }
    }
    return null;
  }

  @Override
  public @Nullable ByteBuffer poll() throws IOException {
    if (asking && (requestUnsent || asked != control.wanted())) {
      ask();
    }
    // Lanes beyond the width hold no data, but must answer the sender's greeting.
    for (int i = width; i < asked; i++) {
      if (!lanes.get(i).greeted) {
        fill(i);
      }
    }
    boolean mayCome = false;
    for (int i = 1; i <= width; i++) {
      int index = (current + i) % width;
      Lane lane = fill(index);
      if (lane.head == null) {
        mayCome |= lane.fault == null;
      } else if (StripeHeader.number(lane.head) == number) {
        current = index;
        return take(lane.head);
      }
    }
    if (!mayCome) {
      IOException fault = fault();
      throw fault != null ? fault : new IOException("a message is missing from every lane");
    }
    return null;
  }

  @Override
  public void release() {
    Lane lane = lanes.get(current);
    lane.head = null;
    lane.inbox.release();
  }

  @Override
  public void close() {
    lanes.forEach(lane -> lane.inbox.close());
    CloseHelper.close(requests);
  }

  private ByteBuffer take(ByteBuffer message) throws IOException {
    int next = StripeHeader.width(message);
    if (next < 1 || next > lanes.size()) {
      throw new IOException("the peer sends on " + next + " lanes, which it was not asked to");
    }
    width = next;
    number++;
    control.onMessage(width, message.remaining(), StripeHeader.sentNs(message), System.nanoTime());
    return StripeHeader.skip(message);
  }

  /** Polls a lane, unless it has a message waiting or is broken. */
  private Lane fill(int index) {
    Lane lane = lanes.get(index);
    try {
      while (lane.head == null && lane.fault == null) {
        ByteBuffer message = lane.inbox.poll();
        if (message == null) {
          break;
        } else if (message.remaining() < StripeHeader.LENGTH) {
          throw new IOException("a message is too short");
        } else if (lane.greeted) {
          lane.head = message;
        } else {
          lane.inbox.release();
          lane.inbox = ends.adopt(index, lane.inbox);
          lane.greeted = true;
        }
      }
    } catch (IOException e) {
      lane.fault = e;
    }
    return lane;
  }

  /** Opens the lanes that are wanted, and tells the sender in one byte how many they are. */
  private void ask() {
    int wanted = control.wanted();
    try {
      while (lanes.size() < wanted) {
        lanes.add(new Lane(ends.openInbox(lanes.size())));
      }
      if (requests == null) {
        requests = ends.openOutbox(LaneEnds.REQUEST_LANE);
      }
      ByteBuffer request = asked == wanted ? null : requests.claim(1);
      if (request != null) {
        request.put((byte) wanted);
        requests.commit();
        asked = wanted;
      }
      requestUnsent = !requests.flush();
    } catch (IOException e) {
      log.debug("A link cannot ask its sender for {} lanes", wanted, e);
      asking = false;
      CloseHelper.close(requests);
      requests = null;
    }
  }
}

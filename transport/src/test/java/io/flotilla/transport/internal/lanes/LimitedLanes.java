package io.flotilla.transport.internal.lanes;

import com.google.common.reflect.Reflection;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.group.Providers;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** One worker's real lanes, on which each link's rate is limited and what it sends is noted. */
final class LimitedLanes implements LaneProvider {
  private static final long NS_PER_BYTE = 100;

  /** What each lane has sent. */
  final List<AtomicLong> bytes = new CopyOnWriteArrayList<>();

  /** The first message of each link, as it left. */
  final List<ByteBuffer> firstMessages = new CopyOnWriteArrayList<>();

  /** The threads that have sent a long message. */
  final Set<Thread> senders = ConcurrentHashMap.newKeySet();

  /** The lane on which no link can be opened, if any. */
  int shut = -1;

  private final LaneProvider real;
  private final int cores;

  LimitedLanes(String transport, int cores) {
    real = (LaneProvider) Providers.all().get(transport);
    this.cores = cores;
  }

  @Override
  public String name() {
    return "test";
  }

  @Override
  public Cores cores() {
    return new Cores(cores, System.identityHashCode(this));
  }

  @Override
  public Transport open(Context context) throws IOException {
    Transport transport = real.openLane(context);
    int lane = bytes.size();
    bytes.add(new AtomicLong());
    return Reflection.newProxy(
        Transport.class,
        (proxy, method, arguments) -> {
          if (lane == shut && method.getName().equals("openOutbox")) {
            throw new IOException("no free port");
          }
          try {
            Object result = method.invoke(transport, arguments);
            return result instanceof Outbox outbox ? new Limited(outbox, bytes.get(lane)) : result;
          } catch (InvocationTargetException e) {
            throw e.getCause();
          }
        });
  }

  /** Holds some messages, as a socket's buffer does, and lets it go at a steady rate. */
  private final class Limited implements Outbox {
    private static final int MOST_HELD = 32;

    private final Outbox link;
    private final AtomicLong sent;
    private final ArrayDeque<ByteBuffer> held = new ArrayDeque<>();
    private long freeNs = System.nanoTime();
    private boolean used;

    Limited(Outbox link, AtomicLong sent) {
      this.link = link;
      this.sent = sent;
    }

    @Override
    public int maxMessageLength() {
      return Math.min(link.maxMessageLength(), 16 << 10);
    }

    @Override
    public @Nullable ByteBuffer claim(int length) throws IOException {
      flush();
      if (held.size() == MOST_HELD) {
        return null;
      } else if (held.isEmpty() && System.nanoTime() - freeNs > 0) {
        freeNs = System.nanoTime();
      }
      held.add(ByteBuffer.allocate(length));
      return held.getLast();
    }

    @Override
    public void commit() throws IOException {
      ByteBuffer message = held.getLast().clear();
      if (!used) {
        used = true;
        firstMessages.add(message.duplicate());
      } else if (message.remaining() > 1000) {
        senders.add(Thread.currentThread());
      }
      flush();
    }

    @Override
    public boolean flush() throws IOException {
      while (!held.isEmpty() && System.nanoTime() - freeNs >= 0) {
        int length = held.getFirst().remaining();
        ByteBuffer room = link.claim(length);
        if (room == null) {
          break;
        }
        room.put(held.remove());
        link.commit();
        sent.addAndGet(length);
        freeNs += length * NS_PER_BYTE;
      }
      return link.flush() && held.isEmpty();
    }

    @Override
    public void close() {
      link.close();
    }
  }
}

package io.flotilla.transport.internal.collective;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Broadcast and averaging along a spanning tree, for when a ring is not needed or does not exist. A
 * tree has no cycle, so each worker may simply block on one link at a time.
 */
public final class Tree {
  private final Traffic traffic;
  private final Blocks blocks = new Blocks();

  /** Makes the tree of one communicator. */
  public Tree(Traffic traffic) {
    this.traffic = traffic;
  }

  /** Writes the root's inputs to every worker's outputs. The root has no parent. */
  public void broadcast(FusedBuffers buffers, @Nullable Incoming parent, List<Outgoing> children) {
    if (parent == null) {
      buffers.keepInput();
    }
    handDown(buffers, parent, children);
  }

  /**
   * Adds this worker's inputs and its children's sums, for its parent or, at the root, as a mean.
   *
   * @param size how many workers' inputs count
   * @param weight the multiple of this worker's inputs that it adds, which is zero if they do not
   */
  public void sumUp(
      FusedBuffers buffers,
      int size,
      int weight,
      List<Incoming> children,
      @Nullable Outgoing parent) {
    blocks.takeNonFinite();
    for (int p = 0; p < buffers.parts.size(); p++) {
      FusedBuffers.Part part = buffers.parts.get(p);
      ElementType type = part.type();
      Block block = blocks.of(type);
      for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
        int sumBytes = Blocks.count(part, at) * type.sumType().bytes;
        block.load(type, part.input(), at, Blocks.count(part, at), weight * type.scale(size));
        for (int i = 0; i < children.size(); i++) {
          Incoming child = children.get(i);
          for (int done = 0; done < sumBytes; ) {
            done += paced(child.take(blocks.scratch, done, sumBytes - done), child.rank());
          }
          block.add(type.sumType(), blocks.scratch, 0);
        }
        if (parent == null) {
          block.finish(size * type.scale(size));
          block.store(type, part.output(), at);
        } else {
          block.store(type.sumType(), blocks.scratch, 0);
          for (int done = 0; done < sumBytes; ) {
            done += paced(parent.offer(blocks.scratch, done, sumBytes - done), parent.rank());
          }
        }
      }
    }
    traffic.nonFinite |= blocks.takeNonFinite();
  }

  /** Copies the root's outputs to every other worker's. */
  public void handDown(FusedBuffers buffers, @Nullable Incoming parent, List<Outgoing> children) {
    for (int s = 0; s < buffers.spans.size(); s++) {
      Span span = buffers.spans.get(s);
      for (long at = 0; at < span.bytes(); ) {
        int length = (int) Math.min(span.bytes() - at, 1 << 20);
        if (parent != null) {
          length = paced(Math.min(length, parent.available()), parent.rank());
          if (length > 0) {
            span.write(at, parent.memory, parent.offset, length);
            parent.consume(length);
          }
        }
        for (int i = 0; i < children.size(); i++) {
          Outgoing child = children.get(i);
          for (int done = 0; done < length; ) {
            done += paced(child.offer(span, true, at + done, length - done), child.rank());
          }
        }
        at += length;
      }
    }
  }

  private int paced(int bytes, int rank) {
    traffic.pacer.pace(bytes > 0, rank);
    return bytes;
  }
}

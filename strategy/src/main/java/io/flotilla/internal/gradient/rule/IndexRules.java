package io.flotilla.internal.gradient.rule;

import java.util.List;
import java.util.stream.IntStream;
import org.tensorflow.proto.DataType;

/** The ops that pick or place elements by their indices. */
final class IndexRules {
  private IndexRules() {}

  static void enter(RuleTable table) {
    table.of("Gather").by(IndexRules::rows);
    table
        .of("GatherV2")
        .by(b -> RowLookups.isLookup(b.op()) ? rows(b) : alongAxis(b, b.x(2).int32()));
    table
        .of("ResourceGather")
        .by(b -> b.integer("batch_dims") == 0 ? rows(b) : alongAxis(b, batchAxes(b)));
    table
        .of("GatherNd", "ResourceGatherNd")
        .by(b -> b.x(1).int64().expand(0).op("ScatterNd", b.dy().expand(0), b.x().shape().int64()));
    table.of("TopKV2").by(IndexRules::topK);
    table
        .of("NthElement")
        .by(b -> {
          Term chosen = b.x().isEqualTo(b.y().expand(-1)).cast(b.x().type());
          return chosen.mul(b.dy().div(chosen.sum(-1)).expand(-1));
        });

    table.of("ScatterNd").byInput(1, b -> b.dy().op("GatherNd", b.x()));
    table
        .of("TensorScatterAdd", "ScatterNdNonAliasingAdd")
        .by(Backward::dy)
        .byInput(2, b -> b.dy().op("GatherNd", b.x(1)));
    table
        .of("TensorScatterSub")
        .by(Backward::dy)
        .byInput(2, b -> b.dy().op("GatherNd", b.x(1)).neg());
    table.of("TensorScatterMax", "TensorScatterMin").byAnyInput(IndexRules::scatteredExtreme);
    table.of("DynamicPartition").fromEveryOutput().by(IndexRules::partition);
    table.of("DynamicStitch", "ParallelDynamicStitch").byAnyInput(IndexRules::stitch);
    table
        .of("TensorScatterUpdate", "TensorStridedSliceUpdate", "OneHot")
        .byAnyInput(b -> Copies.gradient(b, 0));
  }

  /** The gradient of a lookup ends in a scatter, from which a sparse update can take the rows. */
  private static Term rows(Backward b) {
    return b.dy().scatter(indices(b.x(1)), b.x().length(0));
  }

  private static Term indices(Term indices) {
    return indices.type() == DataType.DT_INT32 ? indices : indices.int64();
  }

  private static Term batchAxes(Backward b) {
    int count = b.integer("batch_dims");
    return count < 0 ? b.x(1).rank().add(count) : b.terms().term(count);
  }

  /** Sees the input as [batch, outer, axis, inner], and scatters into the first three as one. */
  private static Term alongAxis(Backward b, Term anyAxis) {
    Terms terms = b.terms();
    Term shape = b.x().shape().int64();
    Term axis = anyAxis.mod(shape.length(0));
    Term batchAxes = batchAxes(b);
    Term batch = shape.before(batchAxes).product();
    Term outer = shape.before(axis).from(batchAxes).product();
    Term length = shape.at(axis);
    Term inner = shape.from(axis.add(1)).product();
    Term picks = b.x(1).shape().int64().from(batchAxes).product();
    Term one = batch.scalar(1);
    Term starts = batch.mul(outer).range().mul(length).reshape(terms.vector(batch, outer, one));
    Term places = starts.add(b.x(1).int64().reshape(terms.vector(batch, one, picks)));
    return b.dy()
        .reshape(terms.vector(batch, outer, picks, inner))
        .scatter(places, batch.mul(outer).mul(length))
        .shapedLike(b.x());
  }

  private static Term topK(Backward b) {
    Term shape = b.x().shape().int64();
    Term leading = shape.before(-1);
    Term starts = leading.product().range().mul(shape.at(-1)).reshape(leading).expand(-1);
    return b.dy().scatter(starts.add(b.y(1).int64()), b.x().size()).shapedLike(b.x());
  }

  /** The old value and the updates that tie with the result share its gradient equally. */
  private static Term scatteredExtreme(Backward b) {
    DataType type = b.x().type();
    Term old = b.x().isEqualTo(b.y()).cast(type);
    Term updates = b.x(2).isEqualTo(b.y().op("GatherNd", b.x(1))).cast(type);
    Term share = b.dy().div(old.op("TensorScatterAdd", b.x(1), updates));
    return b.wanted() == 0 ? old.mul(share) : updates.mul(share.op("GatherNd", b.x(1)));
  }

  private static Term partition(Backward b) {
    Term first = b.alike("DynamicPartition", b.x(1).places().int32(), b.x(1));
    List<Term> places = IntStream.range(0, b.op().numOutputs()).mapToObj(first::output).toList();
    return b.terms().op("DynamicStitch", places, b.everyDy()).shapedLike(b.x());
  }

  /** Of the rows that go to one place, only the last has a gradient. */
  private static Term stitch(Backward b) {
    int count = b.op().numInputs() / 2;
    int part = b.wanted() - count;
    List<Term> indices = b.inputs(0, count).stream().map(Term::flat).toList();
    Term all = count == 1 ? indices.get(0) : b.terms().op("ConcatV2", indices, 0);
    Term last = all.places().op("UnsortedSegmentMax", all, b.dy().length(0));
    Term own = indices.get(part);
    Term before = indices.stream().limit(part).map(Term::size).reduce(last.scalar(0), Term::add);
    Term rows = b.dy().gather(own);
    return last.gather(own)
        .isEqualTo(own.places().add(before))
        .op("Select", rows, rows.zeros())
        .shapedLike(b.own());
  }
}

package peers;

import java.time.Duration;
import java.util.Set;
import org.apache.flink.configuration.ConfigOption;
import org.apache.flink.configuration.ConfigOptions;
import org.apache.flink.connector.jdbc.core.database.JdbcFactoryLoader;
import org.apache.flink.connector.jdbc.core.table.source.JdbcRowDataInputFormat;
import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.InputFormatProvider;
import org.apache.flink.table.connector.source.LookupTableSource;
import org.apache.flink.table.connector.source.lookup.FullCachingLookupProvider;
import org.apache.flink.table.connector.source.lookup.cache.trigger.PeriodicCacheReloadTrigger;
import org.apache.flink.table.connector.source.lookup.cache.trigger.PeriodicCacheReloadTrigger.ScheduleMode;
import org.apache.flink.table.factories.DynamicTableSourceFactory;
import org.apache.flink.table.factories.FactoryUtil;
import org.apache.flink.table.types.DataType;
import org.apache.flink.table.types.logical.RowType;

/**
 * The connector {@code jdbc-full}. Flink's JDBC connector offers only the partial cache, so this
 * one hands that connector's table scan to Flink's own full cache.
 */
public final class FullCacheFactory implements DynamicTableSourceFactory {
  private static final ConfigOption<String> URL =
      ConfigOptions.key("url").stringType().noDefaultValue();
  private static final ConfigOption<String> TABLE =
      ConfigOptions.key("table-name").stringType().noDefaultValue();

  @Override
  public String factoryIdentifier() {
    return "jdbc-full";
  }

  @Override
  public Set<ConfigOption<?>> requiredOptions() {
    return Set.of(URL, TABLE);
  }

  @Override
  public Set<ConfigOption<?>> optionalOptions() {
    return Set.of();
  }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    FactoryUtil.TableFactoryHelper helper = FactoryUtil.createTableFactoryHelper(this, context);
    helper.validate();
    return new Source(
        helper.getOptions().get(URL),
        helper.getOptions().get(TABLE),
        context.getPhysicalRowDataType());
  }

  private record Source(String url, String table, DataType row) implements LookupTableSource {
    @Override
    @SuppressWarnings("deprecation") // the full cache loads from nothing but an InputFormat
    public LookupRuntimeProvider getLookupRuntimeProvider(LookupContext context) {
      RowType type = (RowType) row.getLogicalType();
      JdbcRowDataInputFormat scan =
          JdbcRowDataInputFormat.builder()
              .setDrivername("org.postgresql.Driver")
              .setDBUrl(url)
              .setQuery("SELECT " + String.join(", ", type.getFieldNames()) + " FROM " + table)
              .setAutoCommit(false) // or the driver would hold the whole result as well
              .setFetchSize(10_000)
              .setRowConverter(
                  JdbcFactoryLoader.loadDialect(url, getClass().getClassLoader())
                      .getRowConverter(type))
              .setRowDataTypeInfo(context.createTypeInformation(row))
              .build();
      return FullCachingLookupProvider.of(
          InputFormatProvider.of(scan),
          new PeriodicCacheReloadTrigger(Duration.ofDays(1), ScheduleMode.FIXED_DELAY));
    }

    @Override
    public DynamicTableSource copy() {
      return this;
    }

    @Override
    public String asSummaryString() {
      return "JDBC with the full cache";
    }
  }
}

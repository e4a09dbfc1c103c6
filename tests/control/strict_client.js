// One session through ocpp-rpc, which checks every message against OCPP's schemas.
// Arguments: the endpoint and the identity. The password is in PASSWORD. Prints what it saw.
const { RPCClient } = require("ocpp-rpc");

async function main([endpoint, identity]) {
  const options = { endpoint, identity, protocols: ["ocpp1.6"], strictMode: true, reconnect: false };
  const seen = { breaches: [], commands: [] };
  seen.wrongPassword = await new RPCClient({ ...options, password: "wrong" })
    .connect()
    .then(() => "let in", (error) => error.code);

  const client = new RPCClient({ ...options, password: process.env.PASSWORD });
  client.on("strictValidationFailure", ({ method, error }) => seen.breaches.push(`${method}: ${error}`));
  const profile = new Promise((resolve) =>
    client.handle(({ method, params }) => {
      seen.commands.push(method);
      if (method === "SetChargingProfile") resolve(params);
      const unit = { key: "ChargingScheduleAllowedChargingRateUnit", readonly: true, value: "Power" };
      return method === "GetConfiguration" ? { configurationKey: [unit] } : { status: "Accepted" };
    }),
  );
  await client.connect();
  const timestamp = new Date().toISOString();
  await client.call("BootNotification", { chargePointVendor: "test", chargePointModel: "strict" });
  await client.call("Heartbeat", {});
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  await client.call("Authorize", { idTag: "tag" });
  await client.call("DataTransfer", { vendorId: "test" });
  const start = { connectorId: 1, idTag: "tag", meterStart: 700000, timestamp };
  const { transactionId } = await client.call("StartTransaction", start);
  seen.transactionId = transactionId;
  seen.profile = await profile;
  const meterValue = [{ timestamp, sampledValue: [{ value: "701.5", unit: "kWh" }] }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue });
  await client.call("StopTransaction", { transactionId, meterStop: 702000, timestamp });
  await client.close({ awaitPending: true });
  console.log(JSON.stringify(seen));
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exit(1);
});

// Apply each state that the dashboard sends, until the last.
export default (_args, _event, _data, {index}) => {
  const page = index.roots[0].model.document
  const models = Object.fromEntries([...page.all_models].map((model) => [model.name, model]))
  const {menu, overview, connection} = models
  const apply = (changes) => {
    for (const [name, properties] of Object.entries(changes)) models[name].setv(properties)
  }
  const stream = new EventSource("events")
  stream.onmessage = (event) => {
    const state = JSON.parse(event.data)
    if (state.last) stream.close()
    apply(state.page)
    const menus = [[menu, state.outputs, state.default], [overview, state.overviews, "0"]]
    for (const [select, choices, usual] of menus) {
      select.tags = [JSON.stringify(choices)]
      if (!(select.value in choices)) select.value = usual
      apply(choices[select.value])
    }
  }
  stream.onerror = () => {
    connection.text = `<p class="connection bad"><span><b>Disconnected</b>
      These figures are out of date. Trying again…</span></p>`
  }
}
